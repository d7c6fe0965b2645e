"""Fills the state record from an array's description and the settings."""

import math
from typing import cast

import numpy as np

from arraynav.fusion.aids.bounded import stay_near
from arraynav.fusion.aids.centripetal import outlast_gyros
from arraynav.fusion.aids.foot import KNOCKED_RATE, KNOCKED_SCALE, ROLL_ARM, take_stance
from arraynav.fusion.aids.gate import take_measurements
from arraynav.fusion.aids.rate_sign import mirrors
from arraynav.fusion.aids.rest import weigh_rest
from arraynav.fusion.aids.stillness import take_rate
from arraynav.fusion.aids.wheels import MOUNTING, keep_to_wheels
from arraynav.fusion.core.aligned import reduce_aligned
from arraynav.fusion.core.earth import follow_earth
from arraynav.fusion.core.layout import ABSENT, ATTITUDE, CERTAIN, OPTIONAL, POSITION, RATE, SIZE, VELOCITY
from arraynav.fusion.core.modes.orders import obey
from arraynav.fusion.core.process_noise import ALIASED, CONSUMER_MOTION_NOISE
from arraynav.fusion.core.propagation import EXACT, FIRST_ORDER, SECOND_ORDER, TWO_SAMPLE
from arraynav.fusion.core.screened import diagnose, reduce_alone, reduce_screened
from arraynav.fusion.core.tracing import trace_prediction, trace_transition
from arraynav.fusion.maths.jit import Record
from arraynav.fusion.maths.plug_in import address_of
from arraynav.fusion.maths.so3 import exp_so3, rotation
from arraynav.fusion.sensors.alignment_set_up import start_aligner
from arraynav.fusion.sensors.array import Array, LayoutError
from arraynav.fusion.sensors.fault_isolation import first_allowance
from arraynav.fusion.sensors.geometry import ANGULAR_ACCELERATION, FORCE, THINNEST, UNKNOWNS, design_row
from arraynav.fusion.set_up_aids import count_states, describe_sources, origin_of, place_on_earth, set_priors
from arraynav.fusion.settings import Motion, Settings, Start
from arraynav.fusion.state import State, blank_state
from arraynav.fusion.tan import require_feasible

_SCHEME = {
    "array2": SECOND_ORDER,
    "gyro2": SECOND_ORDER,
    "array1": FIRST_ORDER,
    "gyro1": FIRST_ORDER,
    "exact": EXACT,
}
_PAPER_MODELS = ("array2", "array1", "gyro2", "gyro1")


def new_state(array: Array, settings: Settings, start: Start | None) -> np.ndarray:
    state = blank_state()
    f = state.view(np.recarray)[0]
    _choose_model(f, array, settings)
    _describe_sensors(f, array, settings)
    _set_priors(f, array, settings)
    _set_aids(f, settings)
    _set_start(f, settings, start)
    f.findings.at_start = f.findings.anchored, f.findings.heading_known
    f.words_at_start = f.words
    return state


def link(state: np.ndarray, motion: Motion, measuring: bool) -> None:
    """Compile the plug-ins that this state needs, or load them, and give the tick their addresses."""
    f = state.view(np.recarray)[0]
    f.plug_ins.weigh_rest = address_of(weigh_rest, state.dtype)
    if not f.has_gyro:
        f.plug_ins.take_rate = address_of(take_rate, state.dtype)
    elif f.at.centripetal_bias != ABSENT:
        f.plug_ins.outlast_gyros = address_of(outlast_gyros, state.dtype)
    if f.sensors.aligned:
        f.plug_ins.reduce = address_of(reduce_aligned, state.dtype)
    elif f.sensors.count == 1:
        f.plug_ins.reduce = address_of(reduce_alone, state.dtype)
    else:
        f.plug_ins.reduce = address_of(reduce_screened, state.dtype)
        f.plug_ins.diagnose = address_of(diagnose, state.dtype)
    if f.tracing:
        f.plug_ins.trace_transition = address_of(trace_transition, state.dtype)
        f.plug_ins.trace_prediction = address_of(trace_prediction, state.dtype)
    if measuring:
        f.plug_ins.take_measurements = address_of(take_measurements, state.dtype)
    if motion in ("bounded", "foot"):
        f.plug_ins.hold_motion = address_of(take_stance if motion == "foot" else stay_near, state.dtype)
    if motion == "wheeled":
        f.plug_ins.keep_to_wheels = address_of(keep_to_wheels, state.dtype)
    link_orders(state)


def link_orders(state: np.ndarray, ahead: bool = False) -> None:
    """The same for what orders have asked for, or with `ahead` may yet ask for."""
    f = state.view(np.recarray)[0]
    if ahead or f.orders.waiting:
        f.plug_ins.obey = address_of(obey, state.dtype)
    if ahead or origin_of(f):
        address = address_of(follow_earth, state.dtype)
        f.plug_ins.follow_earth = address if origin_of(f) else 0


def _choose_model(f: State, array: Array, settings: Settings) -> None:
    model = settings.model
    f.has_gyro = model != "gyro-free" and bool(array.has_gyro.any())
    if not f.has_gyro and model not in ("array", "gyro-free"):
        raise LayoutError(f'the model "{model}" needs a gyro, and these sensors have none: use "gyro-free"')
    f.has_rate = model in ("array", "array2", "array1", "gyro-free")
    if f.has_rate or model == "gyro2":
        try:
            require_feasible(array)
        except LayoutError:
            if not (model == "array" and f.has_gyro):
                raise
            f.has_rate = False
    if model == "array" and f.has_gyro and array.width < THINNEST:
        f.has_rate = False
    if np.linalg.matrix_rank(array.projectors.sum(axis=0)) < 3:
        raise LayoutError("the accelerometers do not sense along all three axes")
    f.scheme = _SCHEME.get(model, TWO_SAMPLE)
    f.has_reset = model in _PAPER_MODELS
    refined = model in ("array", "gyro-free")
    wanted = {
        "angular_velocity": f.has_rate,
        "gyro_bias": f.has_gyro,
        "accel_bias": True,
        "angular_acceleration_bias": f.has_rate or model == "gyro2",
        "gyro_scale": refined and f.has_gyro and settings.scale_std,
        "accel_scale": refined and f.has_gyro and settings.scale_std,
        "delay": refined and f.has_gyro and settings.delay_std,
        "lever_arm": settings.lever_arm_std,
        "roll_arm": settings.motion == "foot",
        "mounting": settings.motion == "wheeled",
        "sources": True,
        "centripetal_bias": refined and f.has_rate,
    }
    size = RATE
    for name, labels in OPTIONAL.items():
        f.base_size = size
        setattr(f.at, name, size if wanted[name] else ABSENT)
        size += (len(labels) or count_states(settings.sources)) if wanted[name] else 0
    cast(Record, f)["size"] = f.base_size  # numpy's own `size` hides the field
    f.gravity, f.motion_noise = settings.gravity, settings.motion_noise / math.sqrt(len(array))
    f.rest.zero_velocity, f.rest.zero_rate = settings.zero_velocity, settings.zero_rate
    f.rest.travels = settings.motion in ("free", "wheeled")
    f.latency, f.foot.level_floor = settings.latency, settings.level_floor
    f.aliased[:] = ALIASED * min(1.0, settings.motion_noise / CONSUMER_MOTION_NOISE)


def _describe_sensors(f: State, array: Array, settings: Settings) -> None:
    s, h, n = f.sensors, f.isolation, len(array)
    s.count = n
    s.place[:, :n] = (array.positions - array.centre).T
    s.geometry.thinnest = THINNEST if f.has_gyro and not array.axes.any() else 0.0
    if array.alignment and n > 1 and f.has_gyro and not array.axes.any():
        s.aligned = True
        start_aligner(f.aligner, array, array.alignment)
        if f.at.angular_acceleration_bias == ABSENT:  # every reading is carried to the centre
            s.place[:] = 0.0
    s.sensed[:n] = array.projectors
    s.limit[:n] = array.gyro_limit
    s.full_weight[:, :n] = array.accel_noise**-2.0, array.gyro_noise**-2.0 * f.has_gyro
    s.accel_weight = s.full_weight[0].sum()
    s.reading[:, n:] = np.nan
    h.enabled, h.triads = settings.health, not array.axes.any()
    h.bias_variance[:, :n] = array.accel_bias**2, array.gyro_bias**2
    h.allowed[:, :n] = first_allowance(array, settings.gravity)
    f.origin = -array.centre
    cast(Record, f.sign.bank)["mirror"] = mirrors(array)


def _reduced_covariance(array: Array, variance: np.ndarray) -> np.ndarray:
    """Of the fitted s and wdot, given each accelerometer's variance: Carlsson's equation 21."""
    design = np.zeros((len(array), 3, UNKNOWNS))
    for rows, place, sensed in zip(design, array.positions - array.centre, array.projectors, strict=True):
        for row, direction in zip(rows, sensed, strict=True):
            design_row(row, tuple(place), tuple(direction))
    whitened = (design[:, :, :6] / array.accel_noise[:, None, None]).reshape(-1, 6)
    solve = np.linalg.pinv(whitened, rcond=1e-9)
    return (solve * np.repeat(variance / array.accel_noise**2, 3)) @ solve.T


def _set_priors(f: State, array: Array, settings: Settings) -> None:
    def fill(name: str, variance: float | np.ndarray, walk: float | np.ndarray = 0.0) -> None:
        if (first := getattr(f.at, name)) != ABSENT:
            place = slice(first, first + len(OPTIONAL[name]))
            f.prior[place], f.walk[place] = variance, walk

    biases = _reduced_covariance(array, array.accel_bias**2)
    shape = np.diag(_reduced_covariance(array, array.accel_noise**2))
    walk = np.mean((settings.accel_bias_walk / array.accel_noise) ** 2)
    fill("accel_bias", np.diag(biases)[FORCE:ANGULAR_ACCELERATION], walk * shape[FORCE:ANGULAR_ACCELERATION])
    fill(
        "angular_acceleration_bias",
        np.diag(biases)[ANGULAR_ACCELERATION:],
        walk * shape[ANGULAR_ACCELERATION:],
    )
    if f.has_gyro:
        weights = array.gyro_noise**-2.0
        variance = np.sum((weights * array.gyro_bias)[array.has_gyro] ** 2) / weights.sum() ** 2
        fill("gyro_bias", variance, settings.gyro_bias_walk**2 / array.has_gyro.sum())
    fill("gyro_scale", settings.scale_std**2)
    fill("accel_scale", (settings.scale_std * (KNOCKED_SCALE if settings.motion == "foot" else 1.0)) ** 2)
    fill("delay", settings.delay_std**2)
    fill("lever_arm", settings.lever_arm_std**2)
    f.centripetal_variance = np.mean((array.accel_bias / array.accel_noise) ** 2) + CERTAIN
    f.centripetal_walk = walk
    f.cov[:SIZE] = np.diag(f.prior + CERTAIN)
    if f.at.angular_acceleration_bias != ABSENT:
        both = slice(f.at.accel_bias, f.at.accel_bias + 6)
        f.cov[both, both] = biases + CERTAIN * np.eye(6)


def _set_aids(f: State, settings: Settings) -> None:
    describe_sources(f, settings)
    if f.at.mounting != ABSENT:
        set_priors(f, f.at.mounting, MOUNTING)
        f.wheels.axle = np.add(settings.axle, f.origin)
    if f.at.roll_arm != ABSENT:
        set_priors(f, f.at.roll_arm, ROLL_ARM)
        f.aliased[0] *= KNOCKED_RATE
    f.earth.geodetic[:], f.earth.normal = math.nan, settings.normal_gravity
    if settings.origin is not None:
        place_on_earth(f, settings.origin)


def _set_start(f: State, settings: Settings, start: Start | None) -> None:
    f.world_from_buffer = np.eye(3)
    f.last_orientation[:] = 0.0, 0.0, 0.0, 1.0
    found = f.findings
    f.modes.since_aided = f.modes.since_world = f.modes.since_fix = f.modes.since_drift = math.inf
    f.accepted_ns[:] = np.iinfo(np.int64).min
    f.gated = found.checks_heading = settings.gate
    found.heading_known = start is not None or settings.heading is not None
    if start is None:
        f.world_from_body[:] = exp_so3((0.0, 0.0, settings.heading or 0.0))
        if settings.heading is not None:
            f.cov[2, 2] += settings.heading_std**2
        f.modes.aligning = f.levelling.first = True
        return
    x, y, z, w = np.divide(start.orientation, np.linalg.norm(start.orientation))
    f.world_from_body[:] = rotation((x, y, z, w))
    f.x[POSITION : POSITION + 3], f.x[VELOCITY : VELOCITY + 3] = start.position, start.velocity
    for block, std in (
        (ATTITUDE, start.orientation_std),
        (VELOCITY, start.velocity_std),
        (POSITION, start.position_std),
    ):
        f.cov[block : block + 3, block : block + 3] += std**2 * np.eye(3)
    found.anchored = found.oriented = found.velocity_measured = True
