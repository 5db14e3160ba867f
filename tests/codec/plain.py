"""The vector kernels again, in plain numpy and straight from the standard's formulas."""

import numpy as np

HADAMARD = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
CORE = np.array([[1, 1, 1, 1], [2, 1, -1, -2], [1, -1, -1, 1], [1, -2, 2, -1]])
CORE_8X8 = np.array([
    [8, 8, 8, 8, 8, 8, 8, 8], [12, 10, 6, 3, -3, -6, -10, -12], [8, 4, -4, -8, -8, -4, 4, 8],
    [10, -3, -12, -6, 6, 12, 3, -10], [8, -8, -8, 8, 8, -8, -8, 8], [6, -12, 3, 10, -10, -3, 12, -6],
    [4, -8, 8, -4, -4, 8, -8, 4], [3, -6, 10, -12, 12, -10, 6, -3],
]) / 8  # fmt: skip
TAPS = (1, -5, 20, 20, -5, 1)


def blocks(samples):
    return samples.reshape(len(samples) // 4, 4, -1, 4).swapaxes(1, 2)


def satd(error):
    return np.abs(HADAMARD @ blocks(error) @ HADAMARD).sum() // 2


def inverse_transform(coefficients):
    def rows(d):
        e = d[0] + d[2], d[0] - d[2], (d[1] >> 1) - d[3], d[1] + (d[3] >> 1)
        return np.array([e[0] + e[3], e[1] + e[2], e[1] - e[2], e[0] - e[3]])

    return (rows(rows(coefficients.T).T) + 32) >> 6


def residual_8x8(levels, qp, scaling, scan):
    """8.5.13. `scan` gives 8 * column + row for each level."""
    norms = [
        (20, 18, 32, 19, 25, 24), (22, 19, 35, 21, 28, 26), (26, 23, 42, 24, 33, 31),
        (28, 25, 45, 26, 35, 33), (32, 28, 51, 30, 40, 38), (36, 32, 58, 34, 46, 43),
    ][qp % 6]  # fmt: skip
    block = np.zeros((8, 8), int)
    for level, weight, place in zip(levels.tolist(), scaling.tolist(), scan, strict=True):
        j, i = divmod(place, 8)
        cases = [i % 4 == j % 4 == 0, i % 2 == j % 2 == 1, i % 4 == j % 4 == 2]
        cases += [(i % 4, j % 2) == (0, 1) or (i % 2, j % 4) == (1, 0), {i % 4, j % 4} == {0, 2}, True]
        scaled = level * weight * norms[cases.index(True)]
        block[i, j] = scaled << (qp // 6 - 6) if qp >= 36 else (scaled + 2 ** (5 - qp // 6)) >> (6 - qp // 6)

    def one_way(d):
        e = [d[0] + d[4], -d[3] + d[5] - d[7] - (d[7] >> 1), d[0] - d[4], d[1] + d[7] - d[3] - (d[3] >> 1)]
        e += [(d[2] >> 1) - d[6], -d[1] + d[7] + d[5] + (d[5] >> 1), d[2] + (d[6] >> 1)]
        e += [d[3] + d[5] + d[1] + (d[1] >> 1)]
        even = np.array([e[0] + e[6], e[2] + e[4], e[2] - e[4], e[0] - e[6]])
        odd = np.array([e[7] - (e[1] >> 2), (e[3] >> 2) - e[5], e[3] + (e[5] >> 2), e[1] + (e[7] >> 2)])
        return np.concatenate([even + odd, (even - odd)[::-1]])

    return (one_way(one_way(block.T).T) + 32) >> 6


def intra_8x8(left, corner, top, mode, around):
    """8.3.2.2, sample by sample. `corner` is None where it is not available."""

    def smoothed(side):
        padded = [side[0] if corner is None else corner, *side, side[-1]]
        return [(padded[k] + 2 * padded[k + 1] + padded[k + 2] + 2) >> 2 for k in range(len(side))]

    middle = (int(left[0]) + 2 * (corner or 0) + int(top[0]) + 2) >> 2
    left, top = smoothed(left.tolist()), smoothed(top.tolist())

    def p(k):
        """Along the top from 0, the corner at -1, and down the left side from -2."""
        return top[min(k, 15)] if k >= 0 else middle if k == -1 else left[min(-2 - k, 7)]

    def three(k):
        return (p(k - 1) + 2 * p(k) + p(k + 1) + 2) >> 2

    def two(k):
        return (p(k) + p(k + 1) + 1) >> 1

    sides = left * (around & 1) + top[:8] * (around >> 1 & 1) or [128]

    def sample(x, y):
        steep, flat = x - (y >> 1) - 1, (x >> 1) - y - 1
        return [
            top[x],
            left[y],
            (sum(sides) + len(sides) // 2) // len(sides),
            three(x + y + 1),
            three(x - y - 1),
            three(2 * x - y) if 2 * x - y < 0 else three(steep) if y & 1 else two(steep),
            three(x - 2 * y - 2) if 2 * y - x < 0 else three(flat) if x & 1 else two(flat - 1),
            three(x + (y >> 1) + 1) if y & 1 else two(x + (y >> 1)),
            three(-3 - y - (x >> 1)) if x & 1 else two(-3 - y - (x >> 1)),
        ][mode]

    return np.array([[sample(x, y) for x in range(8)] for y in range(8)])


def strengths(own, outer, left_edges):
    """8.7.2.1, by edge and then by block along it."""

    def describe(mb, across, along):
        x, y = (across, along) if left_edges else (along, across)
        counts = mb["counts"][:16].reshape(4, 4)
        has_levels = counts[y & 2 :, x & 2 :][:2, :2].any() if mb["transform_8x8"] else counts[y, x] > 0
        vectors = np.ascontiguousarray(mb["mv"][:, 4 * y + x]).view(np.int16).reshape(2, 2)
        return has_levels, mb["distance"][:, (y & 2) + (x >> 1)], vectors

    def strength(line, along):
        before = own if line else outer
        if line & 1 and own["transform_8x8"]:
            return 0
        if max(own["kind"], before["kind"]) > 1:
            return 3 if line else 4
        p, q = describe(before, (line - 1) & 3, along), describe(own, line, along)
        alike = any((p[1] == q[1][::way]).all() and (np.abs(p[2] - q[2][::way]) < 4).all() for way in (1, -1))
        return 2 if p[0] or q[0] else int(not alike)

    return [[strength(line, along) for along in range(4)] for line in range(4)]


def _window(plane, x, y, width, height):
    rows, columns = np.arange(y, y + height), np.arange(x, x + width)
    return plane.astype(int).take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")


def luma(plane, x, y, dx, dy):
    """8.4.2.2.1, for a 16x16 block and with the standard's names."""
    near = _window(plane, x + (dx >> 2) - 2, y + (dy >> 2) - 2, 22, 22)
    across = sum(tap * near[:, k : k + 17] for k, tap in enumerate(TAPS))
    down = sum(tap * near[k : k + 17] for k, tap in enumerate(TAPS))
    j = np.clip((sum(tap * across[k : k + 16, :16] for k, tap in enumerate(TAPS)) + 512) >> 10, 0, 255)
    across, down = (np.clip((filtered + 16) >> 5, 0, 255) for filtered in (across, down))
    g, right, below = near[2:18, 2:18], near[2:18, 3:19], near[3:19, 2:18]
    b, s, h, m = across[2:18, :16], across[3:19, :16], down[:16, 2:18], down[:16, 3:19]
    first, second = [
        [(g, g), (g, b), (b, b), (right, b)],
        [(g, h), (b, h), (b, j), (b, m)],
        [(h, h), (h, j), (j, j), (j, m)],
        [(below, h), (h, s), (j, s), (m, s)],
    ][dy & 3][dx & 3]
    return (first + second + 1) >> 1


def chroma(plane, x, y, dx, dy):
    near, right, down = _window(plane, x // 2 + (dx >> 3), y // 2 + (dy >> 3), 9, 9), dx & 7, dy & 7
    upper, lower = ((8 - right) * rows[:, :8] + right * rows[:, 1:] for rows in (near[:8], near[1:]))
    return ((8 - down) * upper + down * lower + 32) >> 6


def filtered_line(line, strength, alpha, beta, limit, is_chroma):
    """8.7.2.3 and 8.7.2.4, for the eight samples across an edge."""
    p, q = [int(value) for value in line[3::-1]], [int(value) for value in line[4:]]
    if not strength or abs(p[0] - q[0]) >= alpha or max(abs(p[1] - p[0]), abs(q[1] - q[0])) >= beta:
        return list(line)

    def is_flat(side):
        return not is_chroma and abs(side[2] - side[0]) < beta

    reach = limit + 1 if is_chroma else limit + is_flat(p) + is_flat(q)
    step = np.clip((((q[0] - p[0]) << 2) + p[1] - q[1] + 4) >> 3, -reach, reach)

    def one_side(a, b, sign):
        if strength < 4:
            second = np.clip((a[2] + ((a[0] + b[0] + 1) >> 1) - 2 * a[1]) >> 1, -limit, limit) * is_flat(a)
            return [np.clip(a[0] + sign * step, 0, 255), a[1] + second, *a[2:]]
        if is_flat(a) and abs(a[0] - b[0]) < (alpha >> 2) + 2:
            first = (a[2] + 2 * a[1] + 2 * a[0] + 2 * b[0] + b[1] + 4) >> 3
            return [
                first,
                (a[2] + a[1] + a[0] + b[0] + 2) >> 2,
                (2 * a[3] + 3 * a[2] + a[1] + a[0] + b[0] + 4) >> 3,
                a[3],
            ]
        return [(2 * a[1] + a[0] + b[1] + 2) >> 2, *a[1:]]

    return one_side(p, q, 1)[::-1] + one_side(q, p, -1)


def galois_product(first, second):
    product, first = np.zeros(np.broadcast(first, second).shape, int), first.astype(int)
    for bit in range(8):
        product ^= first * ((second >> bit) & 1)
        first = (first << 1) ^ (0x11D * (first >> 7))
    return product
