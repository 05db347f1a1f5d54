"""Named systems. Each is plain equations, simulated like a user's own."""

from dataclasses import dataclass

from bla_engine.systems import nfir
from bla_engine.systems.channels import Channels

DEFAULT_OVERSAMPLE = 8


@dataclass(frozen=True)
class Entry:
    """A system of the catalogue."""

    summary: str
    equations: str
    parameters: dict[str, tuple[float | None, str]]  # name: (default or None, meaning)
    example: dict[str, float | list[float]]  # a [sweep] that runs with the default excitation
    positive: tuple[str, ...] = ()  # parameters that must be above 0
    oversample: int = DEFAULT_OVERSAMPLE  # the fewest steps per sample, for differential equations
    hold: str = "band_limited"  # the default, likewise
    channels: Channels = Channels()  # noqa: RUF009 (it is immutable)


CATALOGUE: dict[str, Entry] = {
    "nfir": Entry(
        "The paper's example: a loop whose gain is modulated by process noise (Type II).",
        nfir.EQUATIONS,
        {"alpha": (None, "feedback gain"), "sigma_w": (None, "process noise level")},
        {"alpha": 0.3, "sigma_w": [0.0, 0.75], "sigma_r": [1.0, 2.0]},
    ),
    "wiener_hammerstein": Entry(
        "A cubic between two low-pass filters, with process noise before it; open loop.",
        """\
u[t] = r[t]
x[t] = a*x[t-1] + (1 - a)*u[t-1]
v[t] = x[t] + w[t]
z[t] = v[t] + c*v[t]**3
y[t] = b*y[t-1] + (1 - b)*z[t-1]
""",
        {
            "a": (0.5, "pole of the first filter"),
            "b": (0.3, "pole of the second filter"),
            "c": (0.1, "weight of the cubic"),
            "sigma_w": (0.5, "process noise level"),
        },
        {"sigma_w": [0.0, 0.5], "sigma_r": [1.0, 2.0]},
    ),
    "u2w2": Entry(
        "The paper's term u²w², which is of Type I and Type II at once; open loop.",
        """\
u[t] = r[t]
y[t] = u[t] + c * u[t]**2 * w[t]**2
""",
        {"c": (1.0, "weight of the term"), "sigma_w": (0.5, "process noise level")},
        {"sigma_w": 0.5, "sigma_r": [1.0, 2.0]},
    ),
    "saturating_actuator": Entry(
        "A low-pass plant behind an actuator that clips its command u, in feedback.",
        """\
u[t] = r[t] - alpha*y[t]
drive[t] = clip(u[t], -limit, limit)
x[t] = a*x[t-1] + (1 - a)*drive[t-1]
y[t] = x[t] + w[t]
""",
        {
            "alpha": (0.5, "feedback gain; 0 opens the loop"),
            "limit": (1.5, "largest output of the actuator"),
            "a": (0.6, "pole of the plant"),
            "sigma_w": (0.05, "level of the disturbance at the output"),
        },
        {"limit": [1.5, 100.0], "sigma_r": [1.0, 2.0]},
        positive=("limit",),
    ),
    "full_loop": Entry(
        "Nonlinear actuator, plant and feedback, each with process noise; the plant's is coloured.",
        """\
command[t] = r[t] - alpha*tanh(y[t] + w_fb[t])
u[t] = limit*tanh(command[t]/limit) + w_act[t]
noise[t] = colour*noise[t-1] + sqrt(1 - colour**2)*w_pl[t]
x[t] = a*x[t-1] + (1 - a)*(u[t-1] + c*u[t-1]**3)
y[t] = x[t] + noise[t]
""",
        {
            "alpha": (0.8, "feedback gain; 0 opens the loop"),
            "limit": (3.0, "largest output of the actuator"),
            "a": (0.5, "pole of the plant"),
            "c": (0.05, "weight of the plant's cubic; 0 makes the plant linear"),
            "colour": (0.7, "pole of the plant's noise, from -1 to 1"),
            "sigma_w_act": (0.1, "process noise level of the actuator"),
            "sigma_w_pl": (0.1, "process noise level of the plant"),
            "sigma_w_fb": (0.1, "process noise level of the feedback"),
        },
        {"c": [0.0, 0.05], "sigma_r": [1.0, 2.0]},
        positive=("limit",),
    ),
    "duffing": Entry(
        "A mass on a hardening spring, in continuous time, with a noise force.",
        """\
omega = 2*pi*f0
u = r - alpha*y
dy/dt = v
dv/dt = omega**2*(u + w - y - c*y**3) - 2*zeta*omega*v
""",
        {
            "f0": (0.1, "natural frequency in Hz"),
            "zeta": (0.1, "damping ratio"),
            "c": (0.02, "weight of the cubic spring"),
            "alpha": (0.0, "feedback gain; 0 opens the loop"),
            "sigma_w": (0.05, "level of the noise force"),
        },
        {"c": [0.0, 0.02], "sigma_r": [0.5, 1.0]},
        positive=("f0",),
    ),
    "circuit": Entry(
        "An illustration of the paper's circuit: a band-pass filter with light-dependent "
        "resistors, in feedback. Made for fs = 625 kHz; `example` scales it to fs = 1.",
        """\
# Three equal light-dependent resistors, whose LEDs see the voltage p0 + w
light = max(1 + w/headroom, 0)**gamma
dchange/dt = (light - 1 - change)/tau
g = (1 + change)/R0
# Two integrators and an inverter, whose amplifiers saturate softly
y = swing*tanh(x1/swing)
z = swing*tanh(x2/swing)
dx1/dt = (u*g/(1 + R3*g) - y/R4 - g*z)/C
dx2/dt = g*y/C
u = r - alpha*y
""",
        {
            "sigma_w": (0.0148, "noise on the resistors' control voltage, in V"),
            "headroom": (0.2, "control voltage above the LEDs' threshold, in V"),
            "gamma": (0.75, "exponent of conductance against light"),
            "tau": (2e-3, "time constant of the light-dependent resistors, in s"),
            "R0": (3.3e3, "their resistance without noise, in ohm"),
            "R3": (5.31e3, "input resistor, in ohm"),
            "R4": (100.8e3, "damping resistor, in ohm"),
            "C": (10e-9, "both capacitors, in F"),
            "swing": (12.0, "largest output of the amplifiers, in V"),
            "alpha": (1.0, "feedback gain"),
        },
        {"C": 2e-4, "tau": 40.0, "sigma_w": [0.0, 0.0582], "sigma_r": [1.34, 2.68]},
        positive=("headroom", "gamma", "tau", "R0", "R4", "C", "swing"),
        oversample=4,
    ),
    "pid_servo": Entry(
        "A motor under a digital PID controller, whose amplifier saturates; u is the held command.",
        """\
e[k] = r[k] - y[k]
integral[k] = clip(integral[k-1] + ki*e[k], -limit, limit)
u[k] = kp*e[k] + integral[k] - kd*(y[k] - y[k-1])
tau*y'' + y' = gain*(clip(u, -limit, limit) + w)
""",
        {
            "kp": (0.5, "proportional gain"),
            "ki": (0.02, "integral gain, per sample"),
            "kd": (0.8, "derivative gain, in samples"),
            "gain": (0.5, "steady speed per unit of command, in 1/s"),
            "tau": (3.0, "mechanical time constant, in s"),
            "limit": (1.0, "largest output of the amplifier"),
            "sigma_w": (0.01, "level of the load disturbance"),
        },
        {"limit": [1.0, 100.0], "sigma_r": [0.5, 1.0]},
        positive=("tau", "limit"),
        hold="zoh",
    ),
    "cascaded_tanks": Entry(
        "A pump fills one tank, which drains into a second, whose level is y. Both start in "
        "balance at the flow q0, and r moves the flow about that.",
        """\
u = q0 + r
h1(0) = (q0/c1)**2
h2(0) = (q0/c2)**2
area*h1' = u + w - c1*sqrt(max(h1, 0))
area*h2' = c1*sqrt(max(h1, 0)) - c2*sqrt(max(h2, 0))
y = h2
""",
        {
            "q0": (1.0, "mean flow of the pump"),
            "c1": (0.5, "outflow of the upper tank at level 1"),
            "c2": (0.5, "outflow of the lower tank at level 1"),
            "area": (1.0, "cross-section of both tanks"),
            "sigma_w": (0.001, "level of the noise on the flow"),
        },
        {"sigma_r": [0.15, 0.3]},
        positive=("q0", "c1", "c2", "area"),
    ),
    "bouc_wen": Entry(
        "A mass on a spring with Bouc–Wen hysteresis, whose force z remembers the path.",
        """\
omega = 2*pi*f0
u = r
y''/omega**2 + 2*zeta*y'/omega + elastic*y + (1 - elastic)*z = u + w
z' = y' - beta*abs(y')*z - gamma*y'*abs(z)
""",
        {
            "f0": (0.1, "natural frequency at small amplitudes, in Hz"),
            "zeta": (0.1, "viscous damping ratio"),
            "elastic": (0.5, "share of the stiffness that has no hysteresis"),
            "beta": (0.3, "weight of the term that opens the hysteresis loop"),
            "gamma": (0.1, "weight of the term that softens the spring"),
            "sigma_w": (0.005, "level of the noise force"),
        },
        {"sigma_r": [0.5, 1.0]},
        positive=("f0",),
    ),
    "two_by_two": Entry(
        "Two coupled low-pass channels in feedback. Only the output y2 has a cubic.",
        """\
u1[t] = r1[t] - alpha*y1[t]
u2[t] = r2[t] - alpha*y2[t]
x1[t] = a1*x1[t-1] + (1 - a1)*(u1[t-1] + coupling*u2[t-1])
x2[t] = a2*x2[t-1] + (1 - a2)*(u2[t-1] - coupling*u1[t-1])
y1[t] = x1[t] + w_1[t]
y2[t] = x2[t] + c*x2[t]**3 + w_2[t]
""",
        {
            "alpha": (0.2, "gain of both feedbacks; 0 opens the loops"),
            "a1": (0.5, "pole of the first channel"),
            "a2": (0.7, "pole of the second channel"),
            "coupling": (0.4, "weight of each input in the other channel"),
            "c": (0.1, "weight of the cubic; 0 makes the plant linear"),
            "sigma_w_1": (0.01, "level of the disturbance at y1"),
            "sigma_w_2": (0.01, "level of the disturbance at y2"),
        },
        {"c": [0.0, 0.1], "sigma_r": [1.0, 2.0]},
        channels=Channels(("r1", "r2"), ("u1", "u2"), ("y1", "y2")),
    ),
}
