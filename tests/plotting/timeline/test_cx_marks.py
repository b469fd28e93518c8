"""A CX in the timeline: its marks, and names that fit."""

from qiskit import QuantumCircuit

from kpo_backend import KPOBackend


def test_the_control_and_the_target_are_marked_and_no_name_is_cut_off():
    circuit = QuantumCircuit(2)
    circuit.cx(1, 0)
    figure = KPOBackend(num_qubits=2, native_cx=True).compile(circuit).draw()
    figure.canvas.draw()
    boxes = {text.get_text(): text.get_window_extent() for text in figure.axes[0].texts}
    for mark, lane in (("CX ●", "q1"), ("CX ⊕", "q0")):
        assert boxes[lane].y0 < (boxes[mark].y0 + boxes[mark].y1) / 2 < boxes[lane].y1
    assert boxes["conditional_\ndetuning[1,0]"].x0 >= 0
