"""The shards' statements at the front, which adds up the groups that span shards."""

from collections.abc import Sequence
from concurrent.futures import Future
from datetime import timedelta

from msgspec.structs import replace

from streamanova.cluster.group_limits import GroupLimits
from streamanova.cluster.shards import RemoteShard, Shards
from streamanova.config.assignment import SpanningGroup
from streamanova.model.errors import StreamanovaError
from streamanova.model.limits import EVERY
from streamanova.model.messages import owner_of
from streamanova.model.parts import add_parts, group_of, no_better_than, part_name
from streamanova.model.statements import Statement
from streamanova.service.outputs import Outputs
from streamanova.storage.front_state import Closes
from streamanova.storage.pending import ClosedAccount, FalseClose
from streamanova.storage.store import Store
from streamanova.wire.host import Host

_RETRY_EVERY = 5.0  # seconds, for an archive that cannot be written


class LatestStatements:
    def __init__(
        self, shards: Shards, outputs: Outputs, store: Store, host: Host, closes: Closes
    ) -> None:
        self._shards, self._outputs, self._store, self._host = shards, outputs, store, host
        self.closes = closes
        self._limits = GroupLimits(outputs, host)
        self._thread = host.executor("streamanova-archiver")
        self._archiving: Future[int] | None = None
        self._retry_at = 0.0

    def take_finals(self, finals: Sequence[Statement]) -> None:
        """Pass on a shard's last statements of a session. Those of parts await the other parts."""
        self.closes.finals |= {part.account: part for part in finals if group_of(part.account)}
        if own := [final for final in finals if not group_of(final.account)]:
            self._outputs.send_statements(own, closing=True)

    def send(self) -> None:
        """Publish every statement, groups first."""
        latest = {
            statement.account: _as_known(statement, shard)
            for shard in self._shards
            for statement in shard.statements
        }
        groups: dict[str, Statement] = {}
        for group in self._shards.spanning:  # a group comes after those that are in it
            parts = self._parts(group, latest)
            self._close_if_complete(group, parts)
            whole = self._whole(group, parts)
            for name in group.of:
                if (member := groups.get(name) or latest.get(name)) and member.members:
                    note = f"{name} is {member.health}: {member.health_note}"
                    whole = no_better_than(whole, member.health, note)
            if group.name != EVERY or len(whole.members) > 1:
                groups[group.name] = whole
        self._limits.keep_only(groups)
        others = [statement for name, statement in latest.items() if not group_of(name)]
        others.sort(key=lambda statement: (not statement.members, statement.account))
        self._outputs.send_statements([*reversed(groups.values()), *others])
        self._archive()

    def close(self) -> None:
        self._thread.shutdown()

    def _parts(self, group: SpanningGroup, latest: dict[str, Statement]) -> list[Statement]:
        """Return its parts. One that its shard has not stated yet has no session."""
        names = (part_name(group.name, shard) for shard in group.shards)
        return [latest.get(name) or Statement(name) for name in names]

    def _silent_shard(self, group: SpanningGroup) -> RemoteShard | None:
        for shard in map(self._shards.__getitem__, group.shards):
            stated = (statement.account for statement in shard.statements)
            if not shard.live or part_name(group.name, shard.number) not in stated:
                return shard
        return None

    def _whole(self, group: SpanningGroup, parts: list[Statement]) -> Statement:
        whole = add_parts(group.name, parts)
        if silent := self._silent_shard(group):
            whole = Statement(
                group.name,
                whole.time,
                whole.session,
                health="unknown" if whole.health == "good" else whole.health,
                health_note=silent.absence,
                members=whole.members,
                currency=whole.currency,
            )
        elif (final := self.closes.finals.get(group.name)) and whole.final:
            final = replace(final, positions=whole.positions, members=whole.members)
            return no_better_than(final, whole.health, whole.health_note)
        return self._limits.apply(group, whole, parts)

    def _close_if_complete(self, group: SpanningGroup, parts: list[Statement]) -> None:
        """Publish and archive the group's final statement, once every part has given its own."""
        finals = self.closes.finals
        finals |= {part.account: part for part in parts if part.final}
        ended = [finals[part.account] for part in parts if part.account in finals]
        if not ended or self._silent_shard(group):
            return
        whole, stored = add_parts(group.name, ended), finals.get(group.name)
        if any(p.session and not p.final and p.session <= str(whole.session) for p in parts):
            return
        if stored and (stored.session, stored.time) == (whole.session, whole.time):
            return
        finals[group.name] = final = self._limits.apply(group, whole, ended)
        if group.name != EVERY or len(final.members) > 1:
            self._outputs.send_statements([final], closing=True)
            self.closes.unarchived.append(final)

    def _archive(self) -> None:
        waiting, now = self.closes.unarchived, self._host.monotonic()
        if self._archiving is None and waiting and now >= self._retry_at:
            self._archiving = self._thread.submit(self._write, list(waiting))
        if self._archiving and self._archiving.done():
            try:
                del waiting[: self._archiving.result()]
                self._store.archive_fault = None
            except (OSError, StreamanovaError) as error:
                self._store.archive_fault, self._retry_at = str(error), now + _RETRY_EVERY
            self._archiving = None

    def _write(self, finals: list[Statement]) -> int:
        from streamanova.storage.archive import Archive  # late, since it loads pyarrow

        archive = Archive(self._store.folder)
        for final in finals:
            assert final.session and final.time
            # Wrong stamps cause an earlier close of the same session, and state that a full disk
            # has since lost a later one.
            until = final.time + timedelta(days=1)
            archive.withdraw(FalseClose(owner_of(final), final.session, until))
            archive.add_accounts([ClosedAccount(final)], "front")
        return len(finals)


def _as_known(statement: Statement, shard: RemoteShard) -> Statement:
    if shard.live or statement.final:
        return statement
    return no_better_than(statement, "unknown", shard.absence)
