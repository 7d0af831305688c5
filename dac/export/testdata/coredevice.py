"""Runs an exported experiment on a model of ARTIQ's core device and cards.

    coredevice.py EXPERIMENT.py FOLDER PERIOD_NS [options] FUNCTION...

It calls set_up, go_to_first_row and each function, or else run, and writes
FOLDER/N.csv: the volts at the connectors in playback N, from 0. The model
has the timeline, the processor's and the DMA's pace, the lanes of the event
queue, and the cards' registers. An underflow, a sequence error, a collision, a
wrong integer type and a move of an unmapped output are errors. Times are in
machine units.
"""
import argparse
import collections
import contextlib
import csv
import pathlib
import re
import runpy
import sys
import types
from typing import Any, Callable, Iterator, NamedTuple

import numpy as np

LANES, DEPTH = 8, 128
COARSE = 8  # machine units in a clock
CPU_EVENT, LOOK_UP, START_DMA = 1000, 30_000, 4500  # the processor's costs
SLACK = 125_000  # of break_realtime
LATENCY = 2400  # from delivery to a satellite's output


class Event(NamedTuple):
    time: int
    card: "Card"
    channel: str  # its RTIO channel
    address: int
    data: list[int]
    delay: int = 0  # clocks that the gateware adds to the timestamp


class Queue:
    """The lanes of one core device or satellite."""

    def __init__(self, spread: bool) -> None:
        self.lanes: list[collections.deque[int]] = [
            collections.deque(maxlen=DEPTH) for _ in range(LANES)]
        self.spread, self.forced = spread, False
        self.current, self.last = 0, -1

    def submit(self, clock: int, wall: float) -> float:
        """Takes an event, and returns when it can take the next."""
        if clock * COARSE < wall + LATENCY:
            raise RuntimeError("RTIOUnderflow")
        if clock <= self.last or self.forced:
            self.current = (self.current + 1) % LANES
        lane = self.lanes[self.current]
        if lane and clock <= lane[-1]:
            raise RuntimeError("sequence error")
        lane.append(clock)
        self.last = clock
        full = len(lane) == DEPTH and lane[0] * COARSE > wall
        self.forced = full and self.spread
        return lane[0] * COARSE if full else wall


class Core:
    """The core device and its DMA."""

    ref_multiplier = COARSE

    def __init__(self, args: argparse.Namespace) -> None:
        self.ref_period = args.clock_ns * 1e-9 / COARSE
        self.event_time = args.event_ns * COARSE / args.clock_ns
        self.now, self.wall = 0, 0.0
        self.queue = Queue(args.spread)
        self.recording: list[Event] | None = None
        self.traces: dict[str, tuple[list[Event], int]] = {}
        self.taken: set[tuple[int, str, int]] = set()
        self.playbacks: list[tuple[int, int]] = []

    def output(self, card: "Card", channel: str, address: int,
               data: list[int], delay: int = 0) -> None:
        event = Event(self.now, card, channel, address, data, delay)
        if self.recording is None:
            self.deliver(event, CPU_EVENT)
        else:
            assert self.now >= 0, "a trace starts at time zero"
            self.wall += CPU_EVENT
            self.recording.append(event)

    def deliver(self, event: Event, cost: float) -> None:
        clock = event.time // COARSE + event.delay
        slot = (id(event.card), event.channel, clock)
        if slot in self.taken:
            raise RuntimeError("collision")
        self.taken.add(slot)
        self.wall = event.card.queue.submit(clock, self.wall + cost)
        event.card.events.append((clock, event))

    def at_mu(self, time: int) -> None:
        self.now = int(time)

    def get_rtio_counter_mu(self) -> int:
        return int(self.wall)

    def break_realtime(self) -> None:
        self.now = max(self.now, int(self.wall) + SLACK)

    def wait_until_mu(self, time: int) -> None:
        self.wall = max(self.wall, time)

    @contextlib.contextmanager
    def record(self, name: str) -> Iterator[None]:
        saved, self.now, self.recording = self.now, 0, []
        yield
        self.traces[name] = (self.recording, self.now)
        self.now, self.recording = saved, None

    def get_handle(self, name: str) -> tuple[list[Event], int]:
        self.wall += LOOK_UP
        return self.traces[name]

    def playback_handle(self, handle: tuple[list[Event], int]) -> None:
        events, duration = handle
        self.wall += START_DMA
        for event in events:
            record = 13 + 4 * len(event.data)  # bytes
            self.deliver(event._replace(time=self.now + event.time),
                         self.event_time * record / 17)
        self.playbacks.append((self.now, self.now + duration))
        self.now += duration


def typed(value: int, kind: type) -> int:
    """Checks a kernel's argument, as its compiler would."""
    literal = type(value) is int and abs(value) < 2 ** 31
    assert isinstance(value, kind) or literal and kind is np.int32, value
    return int(value)


Changes = dict[int, dict[int, float]]  # volts, by time and channel


class Card:
    channels = 0

    def __init__(self, core: Core, queue: Queue) -> None:
        self.core, self.queue = core, queue
        self.events: list[tuple[int, Event]] = []

    def in_order(self) -> list[tuple[int, Event]]:
        return sorted(self.events, key=lambda pair: pair[0])

    def changes(self) -> Changes:
        raise NotImplementedError


class Fastino(Card):
    channels = 32
    FRAME, UPDATE, HOLD, OTHER = 392, 0x20, 0x21, 0x22

    def __init__(self, core: Core, args: argparse.Namespace) -> None:
        super().__init__(core, core.queue)
        self.width, self.phase = args.width, args.phase
        self.ready = False

    def write(self, address: int, *words: int) -> None:
        data = [typed(word, np.int32) & 0xffffffff for word in words]
        self.core.output(self, "", typed(address, np.int32), data)

    def init(self) -> None:
        for address in 6 * [self.OTHER] + [self.HOLD]:
            self.write(address, 0)
            self.core.now += self.FRAME
        self.ready = True

    def set_hold(self, mask: int) -> None:
        self.write(self.HOLD, mask)

    def update(self, mask: int) -> None:
        self.write(self.UPDATE, mask)

    def set_dac_mu(self, channel: int, code: int) -> None:
        assert self.width == 1 and 0 <= code <= 0xffff
        self.write(channel, code)

    def set_group_mu(self, first: int, words: list[int]) -> None:
        assert self.width > 1 and first % self.width == 0
        self.write(first, *words)

    def changes(self) -> Changes:
        assert self.ready, "the card was not initialised"
        frames = collections.defaultdict(list)  # events, by the next frame
        for clock, event in self.in_order():
            time = clock * COARSE
            frames[time + (self.phase - time) % self.FRAME].append(event)
        codes, hold, changes = [0] * 32, 0, {}
        for time, events in frames.items():
            enable = 0
            for event in events:
                bits = sum(w << 32 * i for i, w in enumerate(event.data))
                if event.address == self.UPDATE:
                    enable |= bits
                elif event.address == self.HOLD:
                    hold = bits
                elif event.address < 32:
                    for i in range(self.width):
                        codes[event.address + i] = bits >> 16 * i & 0xffff
                        enable |= 1 << event.address + i & ~hold
            changes[time] = {i: (codes[i] - 32768) / 3276.8
                             for i in range(32) if enable >> i & 1}
        return changes


class Shuttler(Card):
    channels = 16
    DELAY = 17  # clocks, of the bias splines' words and of their loading

    def __init__(self, core: Core, args: argparse.Namespace) -> None:
        super().__init__(core, Queue(args.spread))
        self.relays, self.spi = 0, False
        self.silent: set[int] = set()  # channels whose tone is zero

    def device(self, kind: str, index: int) -> Any:
        def bias(a0: int, a1: int, a2: int, a3: int) -> None:
            fields = [(typed(a0, np.int32), 1), (typed(a1, np.int32), 2),
                      (typed(a2, np.int64), 3), (typed(a3, np.int64), 3)]
            words = [a >> 16 * i & 0xffff for a, n in fields for i in range(n)]
            for address, word in enumerate(words):
                self.core.output(self, str(index), address, [word], self.DELAY)
                self.core.now += COARSE

        def tone(*coefficients: int) -> None:
            assert len(coefficients) == 7 and not any(coefficients)
            self.silent.add(index)
            for address in range(14):
                self.core.output(self, f"dds{index}", address, [0])
                self.core.now += COARSE

        def trigger(mask: int) -> None:
            self.core.output(self, "trigger", 0, [typed(mask, np.int32)])

        def init() -> None:
            self.spi = True

        def enable(mask: int) -> None:
            assert self.spi, "the relays were not initialised"
            self.relays = typed(mask, np.int32)

        methods: dict[str, dict[str, Callable[..., None]]] = {
            "dcbias": {"set_waveform": bias}, "dds": {"set_waveform": tone},
            "trigger": {"trigger": trigger},
            "relay": {"init": init, "enable": enable}}
        return types.SimpleNamespace(**methods[kind])

    def changes(self) -> Changes:
        changes: Changes = collections.defaultdict(dict)
        for i in range(16):
            loads = self.loads(i)
            if not loads:
                continue
            assert self.relays >> i & 1 and i in self.silent, f"channel {i}"
            for (start, v), (end, _) in zip(loads, loads[1:] + [(0, [])]):
                assert end or not any(v[1:]), "the last spline runs on"
                for clock in range(start, end if any(v[1:]) else start + 1):
                    code = (v[0] >> 34 & 0x3fff ^ 0x2000) - 0x2000
                    changes[clock * COARSE][i] = code * 20 / 2 ** 14
                    v = [v[0] + v[1], v[1] + v[2], v[2] + v[3], v[3]]
        return changes

    def loads(self, channel: int) -> list[tuple[int, list[int]]]:
        """Returns the clock and the four accumulators of each spline."""
        steps = []  # a word that arrives on the clock of a load gets in
        for clock, event in self.events:
            if event.channel == str(channel):
                steps.append((clock, 0, event.address, event.data[0]))
            elif event.channel == "trigger" and event.data[0] >> channel & 1:
                steps.append((clock + self.DELAY, 1, 0, 0))
        words, loads = [0] * 9, []
        for clock, load, address, word in sorted(steps):
            if not load:
                words[address] = word
                continue
            a = [sum(w << 16 * i for i, w in enumerate(words[first:last]))
                 for first, last in ((0, 1), (1, 3), (3, 6), (6, 9))]
            loads.append((clock, [a[0] << 32, a[1] << 16, a[2], a[3]]))
        return loads


def install(core: Core, cards: dict[int, Card],
            args: argparse.Namespace) -> None:
    """Provides the module artiq.experiment."""
    def device(name: str) -> Any:
        if name in ("core", "core_dma"):
            return core
        match = re.fullmatch(r"([a-z]+)(\d)(?:_([a-z]+)(\d*))?", name)
        assert match, name
        model, number, kind, index = match.groups()
        make = {"fastino": Fastino, "shuttler": Shuttler}[model]
        card = cards.setdefault(int(number), make(core, args))
        if isinstance(card, Shuttler):
            return card.device(kind, int(index or 0))
        return card

    class EnvExperiment:
        def get_device(self, name: str) -> Any:
            return device(name)

        def setattr_device(self, name: str) -> None:
            setattr(self, name, device(name))

        def prepare(self) -> None:
            pass

    module = types.ModuleType("artiq.experiment")
    vars(module).update(EnvExperiment=EnvExperiment, kernel=lambda f: f,
                        at_mu=core.at_mu, now_mu=lambda: core.now)
    sys.modules["artiq"] = types.ModuleType("artiq")
    sys.modules["artiq.experiment"] = module


def save(core: Core, cards: dict[int, Card], channels: dict[str, int],
         args: argparse.Namespace) -> None:
    changes: Changes = collections.defaultdict(dict)
    for number, card in cards.items():
        for time, volts in card.changes().items():
            for i, v in volts.items():
                channel = number * card.channels + i
                assert channel in channels.values(), f"{channel} moved"
                changes[time][channel] = v
    row = dict.fromkeys(channels.values(), 0.0)
    for n, (start, end) in enumerate(core.playbacks):
        rows = [(0.0, list(row.values()))]
        for time in sorted(t for t in changes if start <= t < end):
            row.update(changes.pop(time))
            if list(row.values()) != rows[-1][1]:
                rows.append((time * core.ref_period, list(row.values())))
        if len(rows) > 1:
            rows[0] = (rows[1][0] - args.period_ns * 1e-9, rows[0][1])
        with open(args.folder / f"{n}.csv", "w", newline="") as file:
            out = csv.writer(file)
            out.writerow(["t_s", *channels])
            out.writerows([t - rows[0][0], *volts] for t, volts in rows)
    assert not any(changes.values()), "an output moved outside a playback"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("experiment")
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument("period_ns", type=float)
    parser.add_argument("functions", nargs="*")
    parser.add_argument("--event-ns", type=float, default=195)
    parser.add_argument("--clock-ns", type=int, default=8)
    parser.add_argument("--width", type=int, default=1)
    parser.add_argument("--phase", type=int, default=0, help="of the frames")
    parser.add_argument("--spread", action="store_true")
    args = parser.parse_intermixed_args()
    core = Core(args)
    cards: dict[int, Card] = {}
    install(core, cards, args)
    module = runpy.run_path(args.experiment)
    experiment = module["Transport"]()
    experiment.build()
    experiment.prepare()
    calls = ["set_up", "go_to_first_row", *args.functions]
    for name in calls if args.functions else ["run"]:
        getattr(experiment, name)()
    save(core, cards, module["CHANNELS"], args)


if __name__ == "__main__":
    main()
