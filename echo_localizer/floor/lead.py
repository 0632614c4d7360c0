"""Which results tell how the robot fares, where several loudspeakers are heard."""

from echo_localizer.records import Fix, Miss, Reason

_HOLDS_NS = 500_000_000


class Lead:
    """The loudspeaker that has the robot. While one has, another's miss is no news."""

    def __init__(self) -> None:
        self._last: Fix | None = None

    def is_leading(self, result: Fix | Miss) -> bool:
        """Give it every result in turn. With one loudspeaker, all are."""
        if isinstance(result, Miss) and result.reason is Reason.ELSEWHERE:
            return False
        last = self._last
        if last and last.loudspeaker != result.loudspeaker and abs(result.stamp_ns - last.stamp_ns) < _HOLDS_NS:
            return False
        self._last = result if isinstance(result, Fix) else last
        return True
