"""One Newton step of any law, on a voxel's stress and its state together.

The state takes a step at fixed slip, and then follows the slip's change: a variable either follows
its own system, or by its mean all of them. That keeps the tangent symmetric, and six by six.
"""

import math
from typing import Any, NamedTuple

from typing_extensions import override

from .engine import GROWTH
from .laws import DilatantPlasticity, Point, Variable
from .laws.base import total
from .laws.dilatant import SHEAR_PER_TRACE
from .material import IDENTITY, TINY, Material, State, share_for, sign_of, times

#: A guided system is linearised within this factor of its last shear. One that had none may start
#: with this share of the largest, or with this shear.
_WINDOW, _NEW_SHARE, _NEW_SHEAR = 2.2, 0.03, 1e-5
#: Its tangent has this multiple of the mean hardening as its own, which damps the exchange of slip
#: between systems that harden each other unevenly.
_SELF_HARDENING = 1.5


class Step(NamedTuple):
    """The outcome of a Newton step."""

    S: Any
    state: State
    L: Any  #: Δt Lp, linearised like the step
    slip: Any  #: Σ |Δγ|, likewise
    squares: Any  #: the mean square step of those variables that are stresses


class Shear:
    """|Δγ| of each system, with its slope against τ and its fall against each variable."""

    def __init__(self, material: Material, point: Point, dt: Any) -> None:
        law = material.law
        names = [name for name in material.variables if name not in ("gamma", law.back_stress)]
        inputs = {name: getattr(point, name) for name in ("tau", *names)}
        flow = material.algebra.linearised(lambda x: {"rate": law.flow(point.but(**x))}, inputs)
        self.rate = flow.values["rate"]
        self.gamma, self.slope = dt * self.rate, dt * flow.slopes("tau")["rate"]
        self.softening = {name: -dt * flow.slopes(name)["rate"] for name in names}
        if law.back_stress:
            self.softening[law.back_stress] = self.slope * point.sign
        #: The stress at which the shear has grown by as much as one step allows.
        self.grown = point.tau + GROWTH * self.gamma / self.slope.clamp(min=1e-35)

    def drop(self, steps: State) -> Any:
        """The shear that steps of some variables take away."""
        terms = (self.softening[name] * x for name, x in steps.items() if name in self.softening)
        return sum(terms, 0 * self.gamma)


class Flow:
    """A law, linearised at a stress S and a ``state``, for an increment from ``start``."""

    def __init__(self, material: Material, S: Any, state: State, start: State, dt: Any) -> None:
        self.material, self.algebra, self.S, self.dt = material, material.algebra, S, dt
        self.state, self.start = state, start
        self.N, self.m, tau = material.resolved(S)
        self.point = material.point(S, tau, state)
        guided = self._guided(self.point)
        self.shear = Shear(material, guided, dt)
        self._beyond = 0 * tau if guided is self.point else self.point.tau - guided.tau
        self.share = tau.new_tensor([1 / material.law.n_systems] * material.law.n_systems)

    @property
    def L(self) -> Any:
        """Δt Lp."""
        return self.algebra.combine(self.point.sign * self.shear.gamma, self.N)

    def step(self, compliance: Any, reference: Any, strain: Any, volume: Any) -> Step:
        """Solve C⁻¹S = ``strain``, which falls with S by the ``reference`` and by the flow.

        ``volume`` is det G, which is 1 unless the law dilates.
        """
        algebra, shear, sign = self.algebra, self.shear, self.point.sign
        residual = strain - times(compliance, self.S)
        steps, own, shared = self._state_steps()
        relief = 1 / (1 + shear.drop(own).clamp(min=0))
        slope = shear.slope * relief
        drops = shear.drop(steps) * relief - slope * self._beyond
        normal = algebra.combine(sign * slope, self.m)
        slip_drop = total(drops)
        feedback = total(shear.drop(shared) * relief)
        coupling = feedback / (1 + feedback) / total(slope).clamp(min=1e-30)
        J = compliance + reference + algebra.squares(slope, self.m)
        J = J - (coupling * normal)[:, :, None] * normal[:, None]
        r = residual + algebra.combine(sign * drops, self.m) - coupling * slip_drop * normal
        dS = algebra.solve(*self._completed(J, r, steps))

        more_slip = (algebra.dot(normal, dS) - slip_drop) / (1 + feedback)
        steps |= {name: self._held(name, steps[name] + shared[name] * more_slip) for name in shared}
        d_tau = algebra.resolve(self.m, dS)
        d_gamma = slope * (sign * d_tau + self._beyond) - shear.drop(steps) * relief
        steps |= {name: self._held(name, steps[name] + own[name] * d_gamma) for name in own}
        gamma = shear.gamma + d_gamma
        rate = algebra.dot(residual, residual).sqrt() / self.dt
        S, L = self._advanced(dS, d_tau, sign * gamma, steps, rate)
        state = self.state | {name: self.state[name] + x for name, x in steps.items()} | self._known
        stresses = (
            x * x for name, x in steps.items() if self.material.variables[name].unit == "Pa"
        )
        slip = total(self.material.law.slip_of(gamma.abs()))
        return Step(
            S, state, L, slip, total(sum(stresses, self._beyond * self._beyond) * self.share)
        )

    def _guided(self, point: Point) -> Point:
        """Where the flow is linearised."""
        return point

    def _completed(self, J: Any, r: Any, steps: State) -> tuple[Any, Any]:
        """The tangent and the right-hand side, with what a kind of law adds to them."""
        return J, r

    def _advanced(
        self, dS: Any, d_tau: Any, gamma: Any, steps: State, rate: Any
    ) -> tuple[Any, Any]:
        """S after the allowed part of dS, and Δt Lp. A back stress's step shrinks with dS."""
        material, law = self.material, self.material.law
        change = d_tau - steps[law.back_stress] if law.back_stress else d_tau
        allowed = material.allowed(self.point, self.shear.grown, rate)
        room = (allowed - sign_of(change) * self.point.drive).maximum(1e-4 * allowed)
        excess = law.driving(change) / room
        if law.back_stress:
            steps[law.back_stress] = steps[law.back_stress] * share_for(excess)
        return self.S + material.capped(dS, excess), self.algebra.combine(gamma, self.N)

    def _state_steps(self) -> tuple[State, State, State]:
        """Each variable's step at fixed slip, and its growth with its own or the total slip."""
        law, variables, state, dt = self.material.law, self.material.variables, self.state, self.dt

        def rates_of(inputs: State) -> State:
            shear = {"gamma": inputs["rate"]} if "gamma" in variables else {}
            return shear | law.rates(self.point.but(**inputs), inputs["rate"])

        rates = self.algebra.linearised(rates_of, state | {"rate": self.shear.rate})
        more = self.shear.rate.amax(1, keepdim=True).maximum(1e-9 / dt) * self.share / 100
        growths, steps, moduli = rates.slopes("rate", more), {}, {}
        for name, rate in rates.values.items():
            slope = 0 * rate if name == "gamma" else rates.slopes(name)[name]
            damping = 1 / (1 - (dt * slope).clamp(max=0))
            steps[name] = (self.start[name] - state[name] + dt * rate) * damping
            moduli[name] = growths[name] * damping

        def derived_of(inputs: State) -> State:
            ahead = {x: steps[x] + moduli[x] * inputs["slip"] for x in steps}
            new = {x: state[x] + self._held(x, change) for x, change in ahead.items()}
            return law.derived(self.point.but(**new), Point(**self.start), self.shear.gamma)

        derived = self.algebra.linearised(derived_of, {"slip": 0 * more})
        moduli = moduli | (derived.slopes("slip", dt * more) if derived.values else {})
        steps = steps | {name: value - state[name] for name, value in derived.values.items()}
        self._known = {x: y for x, y in derived.values.items() if variables[x].follows == "none"}
        own = {name: x for name, x in moduli.items() if variables[name].follows == "own"}
        shared = {name: x for name, x in moduli.items() if variables[name].follows == "all"}
        return steps, own, {name: x.clamp(min=0) * self.share for name, x in shared.items()}

    def _held(self, name: str, step: Any) -> Any:
        """No step makes a variable negative that cannot be, or more than halves the resistance."""
        if self.material.variables[name].signed:
            return step
        return step.maximum(-self.state[name] / 2 if name == "xi" else -self.state[name])


class GuidedFlow(Flow):
    """For a law that keeps each system's shear, however steep its flow or its hardening.

    The flow is linearised near the shear that the last step found, wherever the stress is, as
    circuit simulators treat a diode. So the state never sees a wild rate, and no step is cut short.
    """

    @override
    def _guided(self, point: Point) -> Point:
        law, last = self.material.law, point.gamma - self.start["gamma"]
        least = (_NEW_SHARE * last.amax(1, keepdim=True)).clamp(min=_NEW_SHEAR)
        rate = (_WINDOW * last).maximum(least) / self.dt
        inverse = self.algebra.linearised(
            lambda x: {"tau": law.stress_for(x["rate"], point)}, {"rate": rate}
        )
        most = inverse.values["tau"]
        lowest = (most - 2 * math.log(_WINDOW) * rate * inverse.slopes("rate")["tau"]).where(
            last > least, 0
        )
        return point.but(tau=point.tau.maximum(lowest).minimum(most))

    @override
    def _state_steps(self) -> tuple[State, State, State]:
        steps, own, shared = super()._state_steps()
        return steps, own | {"xi": _SELF_HARDENING * shared["xi"]}, shared

    @override
    def _advanced(
        self, dS: Any, d_tau: Any, gamma: Any, steps: State, rate: Any
    ) -> tuple[Any, Any]:
        return self.S + dS, self.algebra.combine(gamma, self.N)


class IsotropicFlow(Flow):
    """One system along the deviator, which also gives way across that direction."""

    @override
    def _completed(self, J: Any, r: Any, steps: State) -> tuple[Any, Any]:
        deviatoric, m = self.material.deviatoric, self.m[:, 0]
        turn = deviatoric.swapaxes(-1, -2) @ deviatoric - m[:, :, None] * m[:, None]
        return J + self._across[..., None] * turn, r

    @override
    def _advanced(
        self, dS: Any, d_tau: Any, gamma: Any, steps: State, rate: Any
    ) -> tuple[Any, Any]:
        material, S = self.material, self.S + dS
        turn = times(material.deviatoric, dS) - self.algebra.combine(d_tau, self.N)
        L = self.algebra.combine(gamma, self.N) + self._across * turn
        hardened = self.point.but(xi=self.point.xi + steps["xi"])
        allowed, most = self._allowed(hardened, rate)
        return material.capped(S, material.resolved(S)[2].abs() / allowed, most), L

    def _allowed(self, hardened: Point, rate: Any) -> tuple[Any, Any]:
        """The most that the deviator may become, and the pressure if that makes the law flow."""
        return self.material.allowed(hardened, self.shear.grown, rate), None

    @property
    def _across(self) -> Any:
        return total(self.shear.gamma / self.point.tau)


class DilatantFlow(IsotropicFlow):
    """G stands for Fp⁻¹/λ and S for λ² S, where Fi has grown by λ. Then only C changes, by λ⁴."""

    def __init__(self, material: Material, S: Any, state: State, start: State, dt: Any) -> None:
        super().__init__(material, S, state, start, dt)
        size = (SHEAR_PER_TRACE * self.point.trace.abs()).maximum(TINY * state["xi"])
        self._swelling = Shear(material, self.point.but(tau=size), dt)
        self._sense = sign_of(self.point.trace)

    @property
    @override
    def L(self) -> Any:
        return self._with_swelling(super().L, self._sense * self._swelling.gamma)

    @override
    def step(self, compliance: Any, reference: Any, strain: Any, volume: Any) -> Step:
        return super().step(compliance * (volume ** (4 / 3))[..., None], reference, strain, volume)

    @override
    def _completed(self, J: Any, r: Any, steps: State) -> tuple[Any, Any]:
        J, r = super()._completed(J, r, steps)
        unit, slope = self.material.spherical, SHEAR_PER_TRACE * total(self._swelling.slope)
        J = J + slope[..., None] * (unit[..., :, None] * unit[..., None, :])
        return J, r + total(self._sense * self._swelling.drop(steps)) * unit

    @override
    def _advanced(
        self, dS: Any, d_tau: Any, gamma: Any, steps: State, rate: Any
    ) -> tuple[Any, Any]:
        S, L = super()._advanced(dS, d_tau, gamma, steps, rate)
        swelling, rise = self._swelling, self.algebra.dot(self.material.spherical, dS)
        change = self._sense * (swelling.gamma - swelling.drop(steps))
        return S, self._with_swelling(L, change + SHEAR_PER_TRACE * swelling.slope * rise)

    @override
    def _allowed(self, hardened: Point, rate: Any) -> tuple[Any, Any]:
        """ξ may fall far in one step here, and the stress must then follow."""
        allowed, ratio = self.material.allowed, hardened.xi / self.point.xi
        shear, pressure = ratio * self.shear.grown, ratio * self._swelling.grown
        return allowed(hardened, shear, rate), allowed(hardened, pressure, rate)

    def _with_swelling(self, L: Any, change: Any) -> Any:
        """I − (I − Δt Lp)(I − Δt Li)."""
        return L + total(change) * (self.algebra.array(IDENTITY) - L)


def guided(variables: dict[str, Variable]) -> bool:
    """Whether these variables ask for `GuidedFlow`."""
    return any(variable.guides for variable in variables.values())


def flow_of(material: Material, S: Any, state: State, start: State, dt: Any) -> Flow:
    """The `Flow` that suits the law."""
    if isinstance(material.law, DilatantPlasticity):
        return DilatantFlow(material, S, state, start, dt)
    if guided(material.variables) and material.law.knows_inverse:
        return GuidedFlow(material, S, state, start, dt)
    return (IsotropicFlow if material.isotropic else Flow)(material, S, state, start, dt)
