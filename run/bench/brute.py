"""All states of a kernel of a few cosines, by brute force. It shares no code with fpdist.

On the torus of side pi, with mass and sigma 1 and W = sum a_k cos(2 k.x), a state is
exp(sum Re(conj(b_k) e_k)) over its integral, where e_k = exp(2 i k.x) and b_k = -kappa a_k <e_k>.
Levenberg-Marquardt steps run from many random b at once.
"""

import itertools

import numpy as np


class Brute:
    def __init__(self, modes, amplitudes, kappa):
        self.modes, self.gains = np.array(modes), -kappa * np.array(amplitudes)
        self.dim = self.modes.shape[1]
        self.g = np.tile(self.gains, 2)
        self.curvature = (np.maximum(self.gains, 0) @ self.modes**2).max()

    def basis(self, width):
        """On enough points for `width` standard deviations of the sharpest state's spectrum."""
        n = int(width * np.sqrt(self.curvature) + 4 * np.abs(self.modes).max() + 4)
        theta = np.array(list(itertools.product(2 * np.pi * np.arange(n) / n, repeat=self.dim)))
        return np.r_[np.cos(self.modes @ theta.T), np.sin(self.modes @ theta.T)]

    def moments(self, b, basis):
        exponent = b @ basis
        p = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        p /= p.sum(axis=1, keepdims=True)
        mean = p @ basis.T
        second = p @ (basis[:, None] * basis).reshape(-1, basis.shape[1]).T
        return p, mean, second.reshape(-1, *[len(basis)] * 2) - mean[:, None] * mean[:, :, None]

    def solve(self, b, basis, within, steps):
        unit, roots = np.eye(len(basis)), []
        for _ in range(steps):
            _, mean, covariance = self.moments(b, basis)
            f = b - self.g * mean
            size = np.linalg.norm(f, axis=1)
            roots.append(b[size < within])
            b, f, covariance, size = (a[size >= within] for a in (b, f, covariance, size))
            if not len(b):
                break
            jacobian = unit - self.g[:, None] * covariance
            transposed = jacobian.transpose(0, 2, 1)
            damping = (0.02 * size**2 + 1e-13)[:, None, None] * unit
            b = (
                b
                - np.linalg.solve(transposed @ jacobian + damping, transposed @ f[..., None])[
                    ..., 0
                ]
            )
        return np.concatenate(roots)

    def states(self, starts, seed=0):
        """Rows of distance, free energy, index, and the least gap of an eigenvalue from 1."""
        random, count = np.random.default_rng(seed), len(self.modes)
        rough, fine, found = self.basis(6), self.basis(14), {}
        for _ in range(starts // 500):
            b = random.uniform(-1, 1, (500, 2, count)) * np.clip(self.gains, -3, None)
            b *= random.random((500, 1, 1)) * (random.random((500, 1, count)) < 0.75)
            b[:250, 1] = 0
            roots = self.solve(b.reshape(500, -1), rough, 1e-7, 60)
            sizes = np.hypot(roots[:, :count], roots[:, count:])
            marks = np.c_[sizes, 10 * self.moments(roots, rough)[0].std(axis=1) * rough.shape[1]]
            found |= dict(zip(map(tuple, marks.round(4)), roots, strict=True))
        rows = []
        for b in self.solve(np.array(list(found.values())), fine, 1e-12, 40):
            row, sizes = self.describe(b, fine), np.hypot(b[:count], b[count:])
            if not any(self.same(row, sizes, *other) for other in rows):
                rows.append((row, sizes))
        return sorted(row for row, _ in rows)

    def same(self, row, sizes, other, others):
        """Up to the reflections and exchanges of axes that keep the kernel."""
        if max(abs(row[0] - other[0]), abs(row[1] - other[1])) > 1e-8 or row[2] != other[2]:
            return False
        places = {tuple(s * k): i for i, k in enumerate(self.modes) for s in (1, -1)}
        for order in itertools.permutations(range(self.dim)):
            for signs in itertools.product((1, -1), repeat=self.dim):
                image = [places.get(tuple(k[list(order)] * signs)) for k in self.modes]
                keeps = None not in image and np.array_equal(self.gains[image], self.gains)
                if keeps and np.abs(sizes[image] - others).max() < 1e-5:
                    return True
        return False

    def describe(self, b, basis):
        [p], [mean], [covariance] = self.moments(b[None], basis)
        volume, count = np.pi**self.dim, len(self.modes)
        u = p * len(p) / volume
        energy = p @ np.log(np.maximum(u, 1e-300)) - 1 - self.g @ mean**2 / 2
        values = np.linalg.eigvals(self.g[:, None] * covariance).real
        present = self.modes[np.hypot(b[:count], b[count:]) > 1e-7]
        shifts = np.linalg.matrix_rank(present) if len(present) else 0
        values = values[np.argsort(np.abs(values - 1))[shifts:]]
        return u.std() * np.sqrt(volume), energy, int((values > 1).sum()), abs(values[0] - 1)
