"""The vector kernels again, in plain numpy and straight from the standard's formulas."""

import numpy as np

HADAMARD = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
CORE = np.array([[1, 1, 1, 1], [2, 1, -1, -2], [1, -1, -1, 1], [1, -2, 2, -1]])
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
