"""Parameter values, from the forms in which Aer and the primitives take them, as one row for each point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray

from kpo_backend.compiler.compat import listed_loop_variables
from kpo_backend.errors import KPOError
from kpo_backend.support.arrays import RealArray


def binds_for_each(parameter_binds: Any, count: int) -> Sequence[Mapping[Any, Any]]:
    """Aer's `parameter_binds`: one mapping for each of `count` circuits."""
    if parameter_binds is None or (isinstance(parameter_binds, Sequence) and not parameter_binds):
        return [{}] * count
    listed = [parameter_binds] if isinstance(parameter_binds, Mapping) else parameter_binds
    if not isinstance(listed, Sequence) or not all(isinstance(each, Mapping) for each in listed):
        advice = f"; for shots, write shots={listed}" if isinstance(listed, int) else ""
        raise KPOError(f"parameter_binds must be a list of mappings, like [{{theta: [0.1, 0.2]}}]{advice}")
    if len(listed) != count:
        raise KPOError(
            f"parameter_binds has {len(listed)} mapping(s) for {count} circuit(s); give one for each "
            "circuit, with a list of values for each parameter"
        )
    return listed


def points_from_binds(circuit: QuantumCircuit, binds: Mapping[Any, Any]) -> RealArray:
    """Keys are parameters, their names or vectors. A lone value serves all points; lists go side by side."""
    columns: dict[str, RealArray] = {each.name: np.zeros(()) for each in listed_loop_variables(circuit)}
    for key, given in binds.items():
        columns.update(_columns(key, given))
    names = [parameter.name for parameter in circuit.parameters]
    for name in columns.keys() - set(names):
        raise KPOError(f"parameter_binds names {name!r}, which is no parameter of the circuit; remove it")
    if missing := [repr(name) for name in names if name not in columns]:
        raise KPOError(
            f"the circuit has the unbound parameter {', '.join(missing[:8])}{', …' if missing[8:] else ''}; "
            "bind it with assign_parameters, or pass parameter_binds"
        )
    lengths = sorted({len(column) for column in columns.values() if column.ndim})
    if len(lengths) > 1:
        raise KPOError(
            f"parameter_binds has lists of {lengths[0]} and of {lengths[-1]} values; make them equal"
        )
    points = np.empty((lengths[0] if lengths else 1, len(names)))
    for place, name in enumerate(names):
        points[:, place] = columns[name]
    return _finite(circuit, points)


def with_loop_variables_filled(pub: Any, place: int) -> Any:
    """Qiskit 1 demands a value for a loop's variable. It is put among those at `place`, and never used."""
    parts = list(pub) if isinstance(pub, tuple | list) else [pub]
    if not (parts and isinstance(parts[0], QuantumCircuit) and (loops := listed_loop_variables(parts[0]))):
        return pub
    parts += [None] * (place + 1 - len(parts))
    given = {} if parts[place] is None else parts[place]
    if not isinstance(given, Mapping | BindingsArray):
        given = {tuple(each for each in parts[0].parameters if each not in loops): given}
    bindings = BindingsArray.coerce(given)
    parts[place] = {**bindings.data, tuple(loops): np.zeros((*bindings.shape, len(loops)))}
    return tuple(parts)


def points_from_pub(pub: Any) -> RealArray:
    """The points of a sampler's or an estimator's pub, flattened."""
    bindings, parameters = pub.parameter_values, list(pub.circuit.parameters)
    if not parameters:
        return np.empty((bindings.size, 0))
    try:
        points = bindings.as_array(parameters)
    except ValueError as error:
        raise KPOError(f"{error} Give one value for each parameter of the circuit.") from error
    return _finite(pub.circuit, points.reshape(bindings.size, len(parameters)))


def _columns(key: Any, given: Any) -> dict[str, RealArray]:
    if not isinstance(key, Parameter | ParameterVector | str):
        raise KPOError(f"the keys of parameter_binds must be parameters or their names, got {key!r}")
    name = key if isinstance(key, str) else key.name
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise KPOError(f"the values of {name!r} in parameter_binds must be real numbers") from None
    if isinstance(key, ParameterVector):
        if values.ndim not in (1, 2) or values.shape[-1] != len(key):
            raise KPOError(
                f"the vector {name!r} needs rows of {len(key)} values, got the shape {values.shape}"
            )
        return {element.name: values[..., place] for place, element in enumerate(key)}
    if values.ndim > 1:
        raise KPOError(f"{name!r} needs one value or a flat list of them, got the shape {values.shape}")
    return {name: values}


def _finite(circuit: QuantumCircuit, points: RealArray) -> RealArray:
    for point, place in np.argwhere(~np.isfinite(points))[:1].tolist():
        value = "NaN" if np.isnan(points[point, place]) else points[point, place]
        raise KPOError(
            f"the parameter {circuit.parameters[place].name!r} is {value} at point {point}; "
            "give it a finite value"
        )
    return points
