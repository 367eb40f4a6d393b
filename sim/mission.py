"""What flight code is told of a scenario: its mission, and the space weather that has been observed so far."""

from astro.time_frames.time import Epoch
from messages.base import given_fields
from messages.codec import Body
from messages.errors import refusing
from messages.executive.mission import Member, Mission
from messages.orbits import Reference, cartesian_of
from sim.world import World

# Fields of a scenario's module that hold truth, or that flight code gets in another form.
_WITHHELD_FIELDS = ("state", "slot", "sigma_rtn", "covariance_rtn", "execution")


def _member(world: World, index: int) -> Member:
    module = world.scenario.modules[index]
    fields = {name: value for name, value in given_fields(module, Member).items() if name not in _WITHHELD_FIELDS}
    guess = world.first_guess(index)
    if guess is not None:
        fields["state"] = guess
    return Member(**fields, execution=world.scenario.execution(module), slot=module.first_slot)


def mission_of(world: World) -> Mission:
    """Build the mission, which is all that flight code is told beforehand."""
    scenario = world.scenario
    fields = given_fields(scenario.flight)
    if scenario.perfect:
        fields["dynamics"] = scenario.true_dynamics
    with refusing(Mission):
        modules = [_member(world, index) for index in range(len(scenario.modules))]
        return Mission(**fields, modules=modules, reference=Reference(cartesian=cartesian_of(world.reference)))


class MissionUpdates:
    """The mission as each step's request holds it. It changes at most once an hour, so its body is kept."""

    def __init__(self, mission: Mission, world: World) -> None:
        self._mission = mission
        self._world = world
        self._body = mission.model_dump(exclude_unset=True)
        self._weather_as_of: Epoch | None = None

    def _weather_observed_until(self) -> Epoch | None:
        """The time, to the hour, up to which flight code has observed space weather.

        None if it knows all of its table, or if the scenario says how far it does.
        """
        world = self._world
        delay_s = world.scenario.truth.weather_delay_s
        weather = self._mission.dynamics.weather
        if world.scenario.perfect or delay_s is None or weather is None or weather.as_of is not None:
            return None
        observed = world.propagator.epoch + (world.time_s - delay_s)
        past_the_hour_s = observed.utc_s % 3600
        return observed + -past_the_hour_s

    def current_body(self) -> Body:
        as_of = self._weather_observed_until()
        if as_of is not None and as_of != self._weather_as_of:
            dynamics = self._mission.dynamics.knowing_weather(until=str(as_of))
            self._body = self._mission.model_copy(update={"dynamics": dynamics}).model_dump(exclude_unset=True)
            self._weather_as_of = as_of
        return self._body
