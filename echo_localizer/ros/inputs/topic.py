"""A subscription that follows its publishers' quality of service."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:
    from rclpy.qos_event import SubscriptionEventCallbacks  # Humble


class Topic:
    """No one profile serves: best effort loses what a reliable publisher would resend, and reliable hears no other.

    Likewise only a transient-local subscription gets a latched message, and it hears no publisher that is not latched.
    So where there are publishers of both kinds, there is a subscription for each.
    """

    def __init__(
        self, node: Node, kind: Any, name: str, callback: Callable[[Any], None], depth: int, wants_latched: bool = False
    ):
        self._node, self._kind, self._given_name, self._callback = node, kind, name, callback
        self._depth, self._wants_latched = depth, wants_latched
        self._type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
        self._subscriptions = {(True, False): self._subscribe(reliable=True, latched=False)}
        self.name: str = self._subscriptions[True, False].topic_name
        self.count = 0
        self.last_heard = 0.0  # time.monotonic()
        self._published_types: set[str] = set()

    def follow_publishers(self) -> None:
        found = self._node.get_publishers_info_by_topic(self._given_name)
        self._published_types = {publisher.topic_type for publisher in found}
        offers = [publisher.qos_profile for publisher in found if publisher.topic_type == self._type_name]
        is_reliable: dict[bool, bool] = {}  # of the latched publishers, and of the others
        for offer in offers:
            latched = self._wants_latched and offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
            is_reliable[latched] = is_reliable.get(latched, True) and offer.reliability != ReliabilityPolicy.BEST_EFFORT
        wanted = {(reliable, latched) for latched, reliable in is_reliable.items()} or set(self._subscriptions)
        for profile in set(self._subscriptions) - wanted:
            self._node.destroy_subscription(self._subscriptions.pop(profile))
        for profile in wanted - set(self._subscriptions):
            self._subscriptions[profile] = self._subscribe(*profile)

    def why_silent(self) -> str:
        if not self._published_types:
            return "nothing publishes it"
        if self._type_name not in self._published_types:
            return f"it is published as {', '.join(sorted(self._published_types))}, not as {self._type_name}"
        return "its publisher sends nothing"

    def _subscribe(self, reliable: bool, latched: bool) -> Any:
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        # rclpy would warn of the very mismatch that follow_publishers is about to mend.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self._node.create_subscription(self._kind, self._given_name, self._receive, qos, event_callbacks=quiet)

    def _receive(self, message: Any) -> None:
        self.count += 1
        self.last_heard = time.monotonic()
        self._callback(message)
