"""A managed node, with the bond by which nav2's lifecycle manager watches it."""

from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

_HEARTBEAT_PERIOD_S = 0.1  # as nav2's own nodes
# The manager judges this node, and not the other way round. Besides, bondpy raises at its second timeout.
_HEARTBEAT_TIMEOUT_S = 1e6


class ManagedNode(LifecycleNode):
    def __init__(self, name: str):
        super().__init__(name)
        self._bond: Any = None
        self._on_active: Callable[[bool], None]
        self._on_cleaned_up: Callable[[], None]
        # rclpy raises at a transition that the state does not allow, which would end the process.
        self._change_state = self._service_change_state.callback
        self._service_change_state.callback = self._change_state_if_allowed

    def manage(self, on_active: Callable[[bool], None], on_cleaned_up: Callable[[], None], autostart: bool) -> None:
        """Call it before spinning."""
        self._on_active, self._on_cleaned_up = on_active, on_cleaned_up
        on_active(False)
        if autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        self._on_active(True)
        self._make_bond()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self._on_active(False)
        self._break_bond()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self._on_cleaned_up()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self.on_deactivate(state)

    def destroy_node(self) -> None:
        self._break_bond()
        super().destroy_node()

    def _change_state_if_allowed(
        self, request: ChangeState.Request, response: ChangeState.Response
    ) -> ChangeState.Response:
        asked, allowed = request.transition, dict(each[:2] for each in self._state_machine.available_transitions)
        if asked.label in allowed.values() if asked.label else asked.id in allowed:
            return self._change_state(request, response)
        self.get_logger().warning(
            f"transition {asked.label or asked.id} is refused, as the node is {self._state_machine.current_state[1]}: "
            f"ask for {', '.join(allowed.values()) or 'none'}. Under a lifecycle manager, set autostart to false"
        )
        return response

    def _make_bond(self) -> None:
        try:
            from bondpy.bondpy import Bond
        except ImportError:
            return
        self._bond = Bond(self, "bond", self.get_name())
        self._bond.heartbeat_period, self._bond.heartbeat_timeout = _HEARTBEAT_PERIOD_S, _HEARTBEAT_TIMEOUT_S
        self._bond.start()

    def _break_bond(self) -> None:
        if bond := self._bond:
            self._bond = None
            # bondpy destroys its two ends but leaves them with the node, whose executor would trip over them.
            self.destroy_subscription(bond.sub)
            bond.shutdown()
            self.destroy_publisher(bond.pub)
