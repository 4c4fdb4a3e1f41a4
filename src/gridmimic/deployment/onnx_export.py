"""The network, with its standardisation, as an ONNX model. Features and projection stay outside."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

from gridmimic.common.arrays import Float32Array
from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.control.policy import Policy

_OPSET = 20  # the first with Gelu
_OPERATORS = {"gelu": "Gelu", "relu": "Relu", "silu": "Sigmoid", "tanh": "Tanh"}
_WARNING = "The outputs are not projected onto the safe set, and are not safe to apply as they are."


def export_onnx(policy: Policy, path: Path) -> None:
    """Write a model from `features` to `outputs`, both float32 with a row per observation."""
    try:
        import onnx
        from onnx import helper, numpy_helper
    except ImportError:
        raise InputError("the export needs the onnx package: pip install onnx") from None

    network = policy.plain_network("the ONNX export")
    nodes: list[onnx.NodeProto] = []
    constants: list[onnx.TensorProto] = []

    def then(operator: str, operands: dict[str, Float32Array], **attributes: Any) -> None:
        previous = nodes[-1].output[0] if nodes else "features"
        constants.extend(numpy_helper.from_array(array, name) for name, array in operands.items())
        result = f"{operator.lower()}_{len(nodes)}"
        nodes.append(helper.make_node(operator, [previous, *operands], [result], **attributes))

    def activate() -> None:
        inputs = nodes[-1].output[0]
        then(_OPERATORS[network.activation], {})
        if network.activation == "silu":  # this opset has no operator for it
            then("Mul", {})
            nodes[-1].input.append(inputs)

    then("Sub", {"input_mean": network.input_mean})
    then("Mul", {"input_gain": network.input_gain})
    for index, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
        if index:
            activate()
        then("Gemm", {f"weight_{index}": weight, f"bias_{index}": bias}, transB=1)
    then("Mul", {"output_scale": network.output_scale})
    then("Add", {"output_mean": network.output_mean})
    nodes[-1].output[0] = "outputs"

    features, outputs = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["rows", width])
        for name, width in (("features", network.widths[0]), ("outputs", network.widths[-1]))
    )
    model = helper.make_model_gen_version(
        helper.make_graph(nodes, "gridmimic_policy", [features], [outputs], constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        producer_name="gridmimic",
        doc_string=_WARNING,
    )
    helper.set_model_props(model, {"layout": json.dumps(asdict(cast(Any, policy.layout)))})
    onnx.checker.check_model(model, full_check=True)
    with atomic_path(path) as temporary:
        temporary.write_bytes(model.SerializeToString())
