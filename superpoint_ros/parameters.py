"""ROS parameters made from the settings, and checked by them."""

from collections.abc import Container, Mapping
from typing import Any, Generic

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from superpoint_core.errors import InputError
from superpoint_core.settings import S, allowed_values


class Parameters(Generic[S]):
    """`settings` is replaced whole when a change is accepted, so other threads may read it."""

    def __init__(
        self, node: Node, group: type[S], given: Mapping[str, Any], fixed: Container[str]
    ) -> None:
        self.settings = group.parse(given, "parameters")
        for name, field in group.model_fields.items():
            descriptor = ParameterDescriptor(
                description=field.description or "",
                additional_constraints=allowed_values(field),
                read_only=name in fixed,
                # So that 1 is accepted for 1.0; the settings check every value anyway.
                dynamic_typing=field.annotation is float,
            )
            value = getattr(self.settings, name)
            node.declare_parameter(name, value, descriptor, ignore_override=True)
        # Humble has no callback after a change, but there only ours can refuse one.
        self._applies_on_check = not hasattr(node, "add_post_set_parameters_callback")
        node.add_on_set_parameters_callback(self._check)
        if not self._applies_on_check:
            node.add_post_set_parameters_callback(self._apply)

    def _changed(self, parameters: list[Parameter]) -> S:
        fields = type(self.settings).model_fields
        return self.settings.changed(**{p.name: p.value for p in parameters if p.name in fields})

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            changed = self._changed(parameters)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if self._applies_on_check:
            self.settings = changed
        return SetParametersResult(successful=True)

    def _apply(self, parameters: list[Parameter]) -> None:
        self.settings = self._changed(parameters)
