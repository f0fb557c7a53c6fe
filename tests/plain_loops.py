"""Every mesh again, over dates and changes, as plain loops in NumPy.

The noise comes in as a function, so that a test can give these loops the increments that the
compiled ones see. A case is read only for its numbers.
"""

import numpy as np
import plain

TICKS = 2**32
INCREMENTS, AREAS = 1 << 30, 2 << 30  # added to a path's number, for the generator


class Paths:
    """Some paths of one scheme for X, with their sums. The asset's are those of FT."""

    def __init__(self, name, x0, count):
        self.name = name
        self.state = np.full(count, x0)
        self.sums = {key: np.zeros(count) for key in ("integral", "variance", "log_return", "W")}
        self.steps = np.zeros(count)
        self.at_dates = {key: [] for key in ("x", *self.sums)}

    def step(self, h, dW, H, interval):
        """A path with h = 0 stays as it is."""
        moves = np.broadcast_to(h > 0, self.state.shape)
        x = plain.pos(self.state)
        rho = interval.asset.correlation
        with np.errstate(all="ignore"):
            new = plain.step(self.name, self.state, h, dW, H, interval.model)
        gains = {
            "integral": h * (x + plain.pos(new)) / 2,
            "variance": (1 - rho**2) * x * h,
            "log_return": rho * np.sqrt(x) * dW - rho**2 * x * h / 2,
            "W": dW,
        }
        for key, gain in gains.items():
            self.sums[key] = self.sums[key] + np.where(moves, gain, 0)
        self.state = np.where(moves, new, self.state)
        self.steps += moves

    def reach_stop(self, interval):
        if interval.ends_on_date:
            for key, value in {"x": plain.pos(self.state), **self.sums}.items():
                self.at_dates[key].append(value)

    def __getitem__(self, key):
        """[path, date]."""
        return np.array(self.at_dates[key]).T


def on_ticks(case):
    """Each interval, with its first and last tick on the shared path."""
    for interval in case.intervals():
        ends = np.array([interval.start, interval.start + interval.length])
        yield interval, *np.rint(ends / case.T * TICKS)


def one_sided_step(paths, h_max, rho):
    return plain.rule(np.sqrt(plain.pos(paths.state)), h_max, rho, r=1, sides=1)[0]


def on_shared_path(name, case, count, noise, next_tick):
    """`next_tick(paths, now)` chooses each step, and `noise(now, then)` gives its ΔW and H."""
    paths = Paths(name, case.model.x0, count)
    for interval, begin, end in on_ticks(case):
        now = np.full(count, begin)
        while (now < end).any():
            then = np.minimum(next_tick(paths, now), end)
            paths.step((then - now) * case.T / TICKS, *noise(now, then), interval)
            now = then
        paths.reach_stop(interval)
    return paths


def halving(name, case, h_max, trees):
    """One path. `trees` gives each interval, its ticks, its tree's length and that tree's noise."""
    path = Paths(name, case.model.x0, 1)
    for interval, begin, end, T, noise in trees:
        nodes = [(0, TICKS)]
        while nodes:
            left, right = nodes.pop()
            now, then = max(left, begin), min(right, end)
            if now >= then:
                continue
            h = (then - now) * T / TICKS
            dW, H = noise(now, then)
            if right - left == 1 or plain.accepts(path.state[0], h, dW, H, interval.model, h_max):
                path.step(h, dW, H, interval)
            else:
                middle = (left + right) // 2
                nodes += [(middle, right), (left, middle)]
        path.reach_stop(interval)
    return path


def on_direct_noise(name, case, steps, seed, numbers, rho=None):
    """One mesh for each of `steps`, all on one W. With `rho` they follow the one-sided rule.

    W is drawn from each node of any mesh to the next. A mesh gets W and ∫W dt at its own nodes.
    """
    count = len(numbers)
    meshes = [Paths(name, case.model.x0, count) for _ in steps]
    drawn = np.full(count, 1 if rho and len(steps) == 2 else 0)  # a ruled pair counts from 1
    for interval in case.intervals():
        length = interval.length
        tie = 1e-12 * length
        drawn_before = drawn.copy()
        now, W, integral = np.zeros((3, count))
        last_nodes = [(now, W, integral) for _ in meshes]
        while (under_way := now < length - tie).any():
            goals = []
            for mesh, h, (start, _, _) in zip(meshes, steps, last_nodes, strict=True):
                if rho:
                    h = np.ceil(one_sided_step(mesh, h, rho) / length * TICKS) * length / TICKS
                goals.append(np.minimum(start + h, length))
            then = np.where(under_way, np.min(goals, axis=0), now)

            # One call of the generator serves two draws. A ruled loop starts afresh at each stop.
            second = (drawn - drawn_before) % 2 if rho else drawn % 2
            counter = drawn - second if rho else drawn // 2
            z, n = (
                np.choose(second, plain.normals(seed, counter, numbers + stream))
                for stream in (INCREMENTS, AREAS)
            )
            k = then - now
            integral = integral + k * (W + z * np.sqrt(k) / 2 + n * np.sqrt(k / 12))
            W = W + z * np.sqrt(k)
            now = then
            drawn += under_way

            for i, (mesh, goal) in enumerate(zip(meshes, goals, strict=True)):
                start, W_start, integral_start = last_nodes[i]
                arrives = under_way & (goal - now <= tie)
                h = np.where(arrives, now - start, 0)
                H = (integral - integral_start) / np.where(arrives, h, 1) - (W + W_start) / 2
                mesh.step(h, W - W_start, H, interval)
                last_nodes[i] = np.where(arrives, (now, W, integral), last_nodes[i])
        for mesh in meshes:
            mesh.reach_stop(interval)
    return meshes


def asset(case, variance, log_return, normals):
    """S as [path, date], from the sums given X and one standard normal a date."""
    growth = np.cumsum(
        [(each.asset.rate - each.asset.dividend) * each.length for each in case.intervals()]
    )
    gain = np.diff(variance, prepend=0)
    independent = np.cumsum(np.sqrt(gain) * normals - gain / 2, axis=1)
    return case.asset.spot * np.exp(growth[case.timeline.is_date] + log_return + independent)
