"""Alerts about the service itself. They belong to no hedge."""

from streamanova.model.kinds.registry import add_kind

add_kind(
    "disk_full",
    "critical",
    meaning="The service cannot write its state.",
    advice="mend the disk or the folder",
    over="The disk works again.",
)
add_kind(
    "overload",
    "warning",
    meaning="Ticks come faster than the service can apply them.",
    advice="shard the book or narrow the feed",
    over="The service has caught up.",
)
add_kind(
    "lost_messages",
    "warning",
    meaning="A feed has lost messages, or its queue ran full and it may have.",
    advice="raise the feed's `queue`, send batches, or use PUSH",
    over="No more messages are being lost.",
)
add_kind(
    "reload_refused",
    "critical",
    meaning="A changed configuration was refused, so the old limits are in force.",
    advice="mend the file and reload",
    over="A configuration has been accepted.",
)
add_kind(
    "shard_lost",
    "critical",
    meaning="A shard has stopped, so its hedges are not being watched.",
    advice="check its worker",
    over="Every shard is running again.",
)
