"""What a reload changes, for a single service and for a front alike."""

import dataclasses
import logging
from collections.abc import Callable

from streamanova.config.service import Config
from streamanova.model.errors import StreamanovaError

log = logging.getLogger(__name__)


def reload(old: Config, load: Callable[[], Config], use: Callable[[Config], None]) -> Config:
    """Load a new book and `use` it, and give the configuration that is then in force.

    `use` must change nothing if it raises. Changes outside the book wait for the next start.
    """
    try:
        new = load()
        config = dataclasses.replace(
            old, hedge=new.hedge, defaults=new.defaults, false_alerts=new.false_alerts
        )
        use(config)
    except StreamanovaError as error:
        log.error("kept the old configuration, as the new one is wrong: %s", error)
        return old
    names = (field.name for field in dataclasses.fields(Config))
    if waiting := [name for name in names if getattr(config, name) != getattr(new, name)]:
        log.warning("changes to %s take effect at the next start", ", ".join(waiting))
    log.info("reloaded: %d hedges", len(config.hedge))
    return config
