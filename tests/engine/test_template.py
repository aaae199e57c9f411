import numpy as np
import pyomo.core as pyo

from vppdecomp.engine.problem.template import Template
from vppdecomp.engine.problem.violation import violation


def test_using_one_program_leaves_the_coefficients_of_the_next_in_place():
    model = pyo.ConcreteModel()
    model.x, model.y, model.a = pyo.Var(), pyo.Var(), pyo.Param(initialize=0.0, mutable=True)
    model.row, model.cost = pyo.Constraint(expr=model.y + model.a * model.x <= 1), pyo.Objective(expr=model.x)
    template = Template(model, data={"a": model.a})
    violation(template.program(a=5.0), np.zeros(2))
    assert template.program(a=7.0).matrix.toarray().tolist() == [[7.0, 1.0]]
