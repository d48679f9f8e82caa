"""ROS parameters made from the settings, and checked by them."""

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from superpoint_core.errors import InputError
from superpoint_core.programs.node_settings import FIXED_AT_START, NodeSettings
from superpoint_core.settings import allowed_values

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class Parameters:
    """`settings` is replaced whole when a change is accepted, so other threads may read it."""

    def __init__(self, node: Node) -> None:
        fields = NodeSettings.model_fields
        # rclpy drops overrides that nobody declares, which would hide a misspelt name.
        given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        own = {name: value for name, value in given.items() if not name.startswith(_ROS_OWN)}
        self.settings = NodeSettings.parse(own, "parameters")
        for name, field in fields.items():
            descriptor = ParameterDescriptor(
                description=field.description or "",
                additional_constraints=allowed_values(field),
                read_only=name in FIXED_AT_START,
                # So that 1 is accepted for 1.0; the settings check every value anyway.
                dynamic_typing=field.annotation is float,
            )
            value = getattr(self.settings, name)
            node.declare_parameter(name, value, descriptor, ignore_override=True)
        node.add_on_set_parameters_callback(self._check)
        node.add_post_set_parameters_callback(self._apply)

    def _changed(self, parameters: list[Parameter]) -> NodeSettings:
        fields = NodeSettings.model_fields
        return self.settings.changed(**{p.name: p.value for p in parameters if p.name in fields})

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._changed(parameters)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _apply(self, parameters: list[Parameter]) -> None:
        self.settings = self._changed(parameters)
