import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant.linear import antiresonances, resonances
from plant.machines.drivetrain import Element, full_scheme, referred


def test_values_are_referred_by_equal_energy():
    train = [
        Element("gear", ratio=5),
        Element("drum", 2.0, 1e4, load=30, ratio=1 / 0.2),
        Element("mass", 100, 5e5, load=981, friction=50, viscous=10),
    ]
    _, drum, mass = referred(train)
    rho = 0.2 / 5
    assert (drum.inertia, drum.stiffness, drum.load) == pytest.approx((2 / 25, 1e4 / 25, 6))
    assert (mass.inertia, mass.stiffness, mass.viscous) == pytest.approx(np.array([100, 5e5, 10]) * rho**2)
    assert (mass.load, mass.friction, full_scheme(train).ratio) == pytest.approx(
        (981 * rho, 50 * rho, 1 / rho)
    )


def test_springs_with_nothing_between_add_in_series():
    train = [
        Element("a", 1),
        Element("k", 0, 300),
        Element("k", 0, 600),
        Element("b", 3),
        Element("end", 0, 9),
    ]
    chain = full_scheme(train).chain(0.1)
    assert (chain.inertias, chain.stiffnesses) == ((1, 3), pytest.approx((200,)))
    assert resonances(chain) == pytest.approx([math.sqrt(200 * 4 / 3)])
    assert antiresonances(chain) == pytest.approx([math.sqrt(200 / 3)])
    assert chain.dampings == pytest.approx((2 * 0.1 * math.sqrt(200 * 3 / 4),))


def test_a_small_inertia_joins_its_nearer_neighbour_and_keeps_the_slow_mode():
    train = [Element("motor", 1, 1e3), Element("small", 0.01, 1e5), Element("load", 2)]
    full = full_scheme(train)
    two = full.reduced(2)
    assert [mass.names for mass in two.masses] == [("motor",), ("small", "load")]
    assert two.compliances[0] == pytest.approx(1e-3 + 1e-5, rel=1e-4)
    assert resonances(two.chain(0))[0] == pytest.approx(resonances(full.chain(0))[0], rel=1e-4)


def test_a_very_stiff_link_does_not_spoil_the_slow_frequency():
    train = [Element("motor", 1, 1e15), Element("hub", 1e-9, 200), Element("load", 3)]
    assert resonances(full_scheme(train).chain(0))[0] == pytest.approx(math.sqrt(200 * 4 / 3), rel=1e-6)


def test_losses_make_raising_take_the_load_over_the_efficiency():
    train = [Element("one", 1, ratio=2, efficiency=0.9), Element("two", ratio=5, efficiency=0.8)]
    (mass,) = full_scheme([*train, Element("weight", load=100, friction=20)]).masses
    assert mass.load == pytest.approx(10)
    assert mass.load + mass.friction == pytest.approx(12 / 0.72)


ELEMENTS = st.builds(
    Element,
    name=st.just("part"),
    inertia=st.just(0.0) | st.floats(1e-3, 10),
    stiffness=st.just(math.inf) | st.floats(1, 1e6),
    distributed=st.booleans(),
    load=st.floats(-100, 100),
    ratio=st.floats(0.5, 5),
    efficiency=st.floats(0.5, 1),
)


@given(st.lists(ELEMENTS, max_size=8), st.integers(1, 3))
def test_reductions_keep_total_inertia_and_load(elements, count):
    train = [Element("rotor", 1.0), *elements]
    ratios = np.cumprod([1.0] + [element.ratio for element in train[:-1]])
    full = full_scheme(train)
    chain = full.reduced(count).chain(0.05)
    assert len(chain.inertias) == min(count, len(full.masses))
    assert min(chain.inertias + chain.stiffnesses) > 0
    assert sum(chain.inertias) == pytest.approx(np.array([e.inertia for e in train]) @ ratios**-2)
    assert sum(chain.loads) == pytest.approx(np.array([e.load for e in train]) @ ratios**-1, abs=1e-9)
    assert sum(chain.frictions) == pytest.approx(sum(mass.friction for mass in full.masses))
