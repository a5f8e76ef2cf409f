"""Cutting a triangle mesh into patches, and laying each on the cells of a small square.

A patch is unfolded into the plane as if its triangles were equilateral. The standard meshes have
six neighbours at all but twelve vertices, so they unfold to rows like courses of bricks: every
cell is filled, and cells that share a side hold neighbours. Other meshes come close to that.
Only edges are followed, so a patch never jumps a sulcus or a gap in the mask.
"""

import numpy as np

from bids_bayes.jit import kernel

ROW_SPACING = float(np.sqrt(3) / 2)  # in edges


@kernel
def order_rings(triangles: np.ndarray, n_vertices: int) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's neighbours in turning order, then -1, and the angle from one to the next."""
    count = np.zeros(n_vertices, np.int32)
    for vertex in triangles.ravel():
        count[vertex] += 1
    width = count.max() + 1
    fans = np.full((n_vertices, width, 2), -1, np.int32)
    count[:] = 0
    for triangle in triangles:
        for corner in range(3):
            vertex = triangle[corner]
            fans[vertex, count[vertex], 0] = triangle[(corner + 1) % 3]
            fans[vertex, count[vertex], 1] = triangle[(corner + 2) % 3]
            count[vertex] += 1
    rings = np.full((n_vertices, 2 * width), -1, np.int32)
    angles = np.full(n_vertices, np.pi / 3)
    for vertex in range(n_vertices):
        found = _walk_fan(fans[vertex, : count[vertex]], rings[vertex])
        if found > 0 and found == count[vertex]:
            angles[vertex] = 2 * np.pi / found
        count[vertex] = found
    return rings[:, : count.max()].copy(), angles


@kernel
def _walk_fan(fan: np.ndarray, ring: np.ndarray) -> int:
    """Fill `ring` from the far edges of a vertex's triangles, and count the neighbours."""
    found = 0
    # An open fan is walked from its free end, and a closed one from anywhere. The last round
    # finds something only where triangles turn both ways.
    for attempt in range(3 * len(fan)):
        current = fan[attempt % len(fan), attempt // (2 * len(fan))]
        if attempt < len(fan) and _place(fan[:, 1], current) >= 0:
            continue
        for _ in range(len(ring)):
            if _place(ring[:found], current) >= 0:
                break
            ring[found] = current
            found += 1
            following = _place(fan[:, 0], current)
            if following >= 0:
                current = fan[following, 1]
    return found


@kernel
def _place(items: np.ndarray, wanted: int) -> int:
    for place in range(len(items)):
        if items[place] == wanted:
            return place
    return -1


@kernel
def cut(
    rings: np.ndarray, angles: np.ndarray, groups: np.ndarray, size: int, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Patches within each group of vertices; those of group -1 are left out.

    `start` holds the first vertex, its row and column, and its turn in sixths of a circle. Each
    patch hands its frame on to its neighbours, so that they fit together. Returns the vertices
    patch by patch, the patches' bounds among them, and the vertices' (row, column) cells.
    """
    n = len(groups)
    free = groups >= 0
    frames = np.zeros((n, 3))  # x, y and the direction of the first neighbour
    seen, placed = np.full(n, -1), np.full(n, -1)
    waiting, n_waiting, n_tried = np.empty(n, np.int64), 0, 0
    inherited, has_frame = np.zeros((n, 3)), np.zeros(n, np.bool_)
    order, bounds, cells = np.empty(n, np.int64), [0], np.zeros((n, 2), np.int64)
    queue = np.empty(n, np.int64)
    unreached = 0
    while n_tried < n_waiting or unreached < n:
        if n_tried < n_waiting:
            seed = waiting[n_tried]
            n_tried += 1
            row, column = _cell(inherited[seed, 0], inherited[seed, 1])
            turn = np.rint(inherited[seed, 2] / (np.pi / 3))
        else:
            seed = (start[0] + unreached) % n
            unreached += 1
            row, column, turn = start[1], start[2], float(start[3])
        if not free[seed]:
            continue
        row, column = row % size, column % size
        frames[seed] = column + row % 2 / 2, row * ROW_SPACING, turn * np.pi / 3
        patch, first = len(bounds), bounds[-1]
        queue[0], seen[seed] = seed, patch
        head, tail, last = 0, 1, first
        while head < tail:
            vertex = queue[head]
            head += 1
            if vertex != seed:
                _unfold(vertex, rings, angles, frames, placed, patch)
            row, column = _cell(frames[vertex, 0], frames[vertex, 1])
            if not (0 <= row < size and 0 <= column < size and last - first < size * size):
                if not has_frame[vertex]:
                    has_frame[vertex], inherited[vertex] = True, frames[vertex]
                    waiting[n_waiting] = vertex
                    n_waiting += 1
                continue
            free[vertex], placed[vertex], order[last] = False, patch, vertex
            last += 1
            for other in rings[vertex]:
                if other < 0 or seen[other] == patch:
                    continue
                if free[other] and groups[other] == groups[seed]:
                    seen[other], queue[tail] = patch, other
                    tail += 1
        _assign(frames[order[first:last]], size, cells[first:last])
        bounds.append(last)
    return order[: bounds[-1]], np.array(bounds), cells[: bounds[-1]]


@kernel
def _cell(x: float, y: float) -> tuple[int, int]:
    return int(np.rint(y / ROW_SPACING)), int(np.floor(x + 0.25))


@kernel
def _unfold(
    vertex: int,
    rings: np.ndarray,
    angles: np.ndarray,
    frames: np.ndarray,
    placed: np.ndarray,
    patch: int,
) -> None:
    """Put a vertex at the mean of where its neighbours in the patch expect it."""
    x = y = cosine = sine = count = 0.0
    for back, other in enumerate(rings[vertex]):
        if other >= 0 and placed[other] == patch:
            heading = frames[other, 2] + angles[other] * _place(rings[other], vertex)
            x += frames[other, 0] + np.cos(heading)
            y += frames[other, 1] + np.sin(heading)
            cosine -= np.cos(heading - angles[vertex] * back)
            sine -= np.sin(heading - angles[vertex] * back)
            count += 1
    frames[vertex] = x / count, y / count, np.arctan2(sine, cosine)


@kernel
def _assign(frames: np.ndarray, size: int, cells: np.ndarray) -> None:
    """The nearest cells that keep the vertices' order and give each its own."""
    for index, frame in enumerate(frames):
        cells[index, 0], cells[index, 1] = _cell(frame[0], frame[1])
    by_height = np.argsort(frames[:, 1])
    rows = _spread(cells[by_height, 0], size, size)
    first = 0
    for last in range(1, len(rows) + 1):
        if last == len(rows) or rows[last] != rows[first]:
            members = by_height[first:last]
            members = members[np.argsort(frames[members, 0])]
            columns = _spread(cells[members, 1], 1, size)
            for member, column in zip(members, columns):  # noqa: B905 (numba has no strict)
                cells[member, 0], cells[member, 1] = rows[first], column
            first = last
    cells[:, 0] -= cells[:, 0].min()
    cells[:, 1] -= cells[:, 1].min()


@kernel
def _spread(slots: np.ndarray, capacity: int, size: int) -> np.ndarray:
    """Move ascending slots apart until none holds more than `capacity`, all below `size`."""
    for index in range(capacity, len(slots)):
        slots[index] = max(slots[index], slots[index - 1], slots[index - capacity] + 1)
    for index in range(len(slots) - 1, -1, -1):
        slots[index] = min(slots[index], size - 1 - (len(slots) - 1 - index) // capacity)
    return slots
