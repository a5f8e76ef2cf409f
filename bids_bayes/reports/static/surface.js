// Drawing what surface.py puts into the page. A position is [row]; tables count rows from 1.

const cortices = new Map();

async function wholeNumbers(id, Kind) {
  return new Kind((await inflate(id)).buffer);
}

// Stored as differences, which compress far better.
async function runningSums(id) {
  const numbers = await wholeNumbers(id, Int32Array);
  for (let i = 1; i < numbers.length; i++) numbers[i] += numbers[i - 1];
  return numbers;
}

async function loadCortex(space) {
  const loaded = { mask: await inflate(space.mask), places: await wholeNumbers(space.places, Int16Array) };
  Object.assign(loaded, { meshes: {}, projections: new Map(), index: new Int32Array(space.rows) });
  for (const [hemi, ids] of Object.entries(space.hemispheres)) {
    const [points, triangles, rows, sulci] = await Promise.all([
      wholeNumbers(ids.points, Int16Array), runningSums(ids.triangles), runningSums(ids.rows), inflate(ids.sulci),
    ]);
    loaded.meshes[hemi] = { points, triangles, rows, sulci, normals: unitNormals(points, triangles) };
    rows.forEach((row, vertex) => row && (loaded.index[row - 1] = vertex));
  }
  if (space.voxels) {
    loaded.rows = await runningSums(space.voxels.rows);
    loaded.rows.forEach((row, offset) => row && (loaded.index[row - 1] = offset));
    // Neighbouring structures get different greys.
    const greyOf = (row) => (loaded.mask[row] ? 85 + ((structureOf(space, row) * 23) % 70) : 40);
    loaded.grey = Uint8Array.from(loaded.rows, (row) => (row ? greyOf(row - 1) : 0));
  }
  return loaded;
}

const structureOf = (space, row) => space.structures.findIndex(([end]) => row < end);
const isVoxel = (loaded, row) => loaded.rows?.[loaded.index[row]] === row + 1;

function unitNormals(points, triangles) {
  const normals = new Float32Array(points.length);
  for (let t = 0; t < triangles.length; t += 3) {
    const [a, b, c] = [3 * triangles[t], 3 * triangles[t + 1], 3 * triangles[t + 2]];
    for (let axis = 0; axis < 3; axis++) {
      const [u, v] = [(axis + 1) % 3, (axis + 2) % 3];
      const part = (points[b + u] - points[a + u]) * (points[c + v] - points[a + v])
        - (points[b + v] - points[a + v]) * (points[c + u] - points[a + u]);
      normals[a + axis] += part;
      normals[b + axis] += part;
      normals[c + axis] += part;
    }
  }
  for (let i = 0; i < normals.length; i += 3) {
    const length = Math.hypot(normals[i], normals[i + 1], normals[i + 2]) || 1;
    for (let axis = 0; axis < 3; axis++) normals[i + axis] /= length;
  }
  return normals;
}

// For each pixel, the nearest vertex of the triangle that it shows, or -1, and its brightness.
// `eye` is 1 for a view from the right, and -1 from the left.
function project({ points, triangles, normals }, eye, scale, width, height) {
  const vertices = new Int32Array(width * height).fill(-1);
  const depths = new Float32Array(width * height).fill(-Infinity);
  const light = new Float32Array(width * height);
  const xOf = (v) => (eye > 0 ? points[3 * v + 1] * scale : width - points[3 * v + 1] * scale);
  const yOf = (v) => height - points[3 * v + 2] * scale;
  for (let t = 0; t < triangles.length; t += 3) {
    const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
    const ax = xOf(a), ay = yOf(a), bx = xOf(b), by = yOf(b), cx = xOf(c), cy = yOf(c);
    const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
    const [right, bottom] = [Math.min(Math.max(ax, bx, cx), width - 1), Math.min(Math.max(ay, by, cy), height - 1)];
    for (let y = Math.max(Math.ceil(Math.min(ay, by, cy)), 0); area && y <= bottom; y++) {
      for (let x = Math.max(Math.ceil(Math.min(ax, bx, cx)), 0); x <= right; x++) {
        const u = ((bx - x) * (cy - y) - (cx - x) * (by - y)) / area;
        const v = ((cx - x) * (ay - y) - (ax - x) * (cy - y)) / area;
        const w = 1 - u - v;
        const depth = eye * (u * points[3 * a] + v * points[3 * b] + w * points[3 * c]);
        const pixel = y * width + x;
        if (Math.min(u, v, w) < -1e-6 || depth <= depths[pixel]) continue;
        depths[pixel] = depth;
        vertices[pixel] = u > v && u > w ? a : v > w ? b : c;
        light[pixel] = Math.abs(u * normals[3 * a] + v * normals[3 * b] + w * normals[3 * c]);
      }
    }
  }
  return { vertices, light };
}

// One hemisphere, seen from its lateral or its medial side.
class Hemisphere {
  constructor(space, hemi, side, width) {
    const { extent } = space.hemispheres[hemi];
    const height = Math.ceil((width * extent[2]) / extent[1]);
    Object.assign(this, { hemi, eye: (hemi === "R") === (side === "lateral") ? 1 : -1 });
    this.scale = ((width / extent[1]) * Math.max(...extent)) / 4095;
    this.label = `${hemi === "L" ? "Left" : "Right"} ${side}`;
    this.canvas = element("canvas", { width, height });
    const caption = element("span", { className: "position" }, this.label);
    this.node = element("div", { className: "slice cortex" }, this.canvas, caption);
    this.node.style.setProperty("--aspect", width / height);
    this.node.style.setProperty("--wide", 200);
  }

  draw(scene) {
    const { width, height } = this.canvas;
    const { meshes, projections, mask } = scene.background;
    const mesh = meshes[this.hemi];
    const key = `${this.hemi} ${this.eye} ${width}`;
    if (!projections.has(key)) {
      const { vertices, light } = project(mesh, this.eye, this.scale, width, height);
      const rows = vertices.map((vertex) => (vertex < 0 ? 0 : mesh.rows[vertex]));
      projections.set(key, { vertices, light, rows });
    }
    const { vertices, light, rows } = projections.get(key);
    this.rows = rows;
    if (scene.paint !== this.painted) {
      this.painted = scene.paint;
      this.image = new ImageData(width, height);
      const { data } = this.image;
      const line = scene.line && [1, 3, 5].map((i) => parseInt(scene.line.slice(i, i + 2), 16));
      const inside = (pixel) => rows[pixel] > 0 && scene.flagged(rows[pixel] - 1);
      for (let pixel = 0; pixel < rows.length; pixel++) {
        if (vertices[pixel] < 0) continue;
        const row = rows[pixel] - 1;
        const grey = !mask[row] ? 55 : mesh.sulci[vertices[pixel]] ? 105 : 150;
        const edge = line && [pixel + 1, pixel + width].some((other) => inside(other) !== inside(pixel));
        const colour = edge ? line : row >= 0 && scene.paint(row);
        const cover = colour ? (colour[3] ?? 255) / 255 : 0;
        // Colours are barely shaded, so that they can be read against the colour bar.
        const [under, over] = [0.45 + 0.55 * light[pixel], 0.85 + 0.15 * light[pixel]];
        for (let i = 0; i < 3; i++) {
          data[4 * pixel + i] = (1 - cover) * grey * under + (cover && cover * colour[i] * over);
        }
        data[4 * pixel + 3] = 255;
      }
    }
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
  }

  // The middle of a row's pixels, if this view shows it.
  pixelOf([row]) {
    const { width } = this.canvas;
    let [x, y, count] = [0, 0, 0];
    for (let pixel = -1; (pixel = this.rows.indexOf(row + 1, pixel + 1)) >= 0; count++) {
      [x, y] = [x + (pixel % width), y + Math.floor(pixel / width)];
    }
    return count ? [Math.round(x / count), Math.round(y / count)] : null;
  }

  crosshair(position) {
    const place = this.pixelOf(position);
    if (!place) return;
    const context = this.canvas.getContext("2d");
    Object.assign(context, { strokeStyle: "rgb(120 255 190)", lineWidth: 2 });
    context.beginPath();
    context.arc(...place, 9, 0, 2 * Math.PI);
    context.stroke();
  }

  at(x, y) {
    const row = x >= 0 && x < this.canvas.width && this.rows[y * this.canvas.width + x];
    return row ? [row - 1] : null;
  }

  step(key, position) {
    const [dx, dy] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[key] ?? [];
    if (dx === undefined) return null;
    const { width, height } = this.canvas;
    let [x, y] = this.pixelOf(position) ?? [width >> 1, height >> 1];
    for (let tried = 0; tried < width; tried++) {
      const next = this.at((x += dx), (y += dy));
      if (next && next[0] !== position[0]) return next;
    }
    return position;
  }

  pick(event) {
    const box = this.canvas.getBoundingClientRect();
    const x = ((event.clientX - box.left) / box.width) * this.canvas.width;
    const y = ((event.clientY - box.top) / box.height) * this.canvas.height;
    return this.at(Math.floor(x), Math.floor(y));
  }
}

// A slice through the subcortical voxels. It stays where it is while the position is a vertex.
class Subcortex {
  constructor({ voxels }, axis, pixels, index) {
    this.slice = new Slice({ ...voxels, background: voxels }, axis, pixels, index);
    const { node, canvas, label } = this.slice;
    Object.assign(this, { node, canvas, label, shape: voxels.shape });
    this.voxel = voxels.shape.map((length, i) => (i === axis && index !== undefined ? index : length >> 1));
    node.classList.add("subcortex");
  }

  draw(scene, position) {
    const { rows, index } = (this.loaded = scene.background);
    if (position && isVoxel(this.loaded, position[0])) {
      const [offset, [, ny, nz]] = [index[position[0]], this.shape];
      this.voxel = [Math.floor(offset / nz / ny), Math.floor(offset / nz) % ny, offset % nz];
    }
    const paint = (offset) => rows[offset] && scene.paint(rows[offset] - 1);
    const flagged = (offset) => rows[offset] > 0 && scene.flagged(rows[offset] - 1);
    this.slice.draw({ ...scene, paint, flagged }, this.voxel);
  }

  crosshair([row]) {
    if (isVoxel(this.loaded, row)) this.slice.crosshair(this.voxel);
  }

  at(voxel) {
    const inside = voxel.every((index, i) => index >= 0 && index < this.shape[i]);
    const row = inside && this.loaded.rows[offsetOf(this.shape, voxel)];
    return row ? [row - 1] : null;
  }

  // Gaps between structures are stepped over.
  step(key, position) {
    let voxel = this.voxel;
    for (let tried = 0; tried < Math.max(...this.shape); tried++) {
      if (!(voxel = this.slice.step(key, voxel))) return null;
      if (this.at(voxel)) return this.at(voxel);
    }
    return position;
  }

  pick(event) {
    return this.at(this.slice.pick(event, this.voxel));
  }
}

GEOMETRIES.surface = {
  load(space) {
    const key = JSON.stringify(space);
    if (!cortices.has(key)) cortices.set(key, loadCortex(space));
    return cortices.get(key);
  },
  viewerPictures: (space) => [
    ...["lateral", "medial"].flatMap((side) => {
      return Object.keys(space.hemispheres).map((hemi) => new Hemisphere(space, hemi, side, 640));
    }),
    ...(space.voxels ? [0, 1, 2].map((axis) => new Subcortex(space, axis, 360)) : []),
  ],
  stripPicture(space, [which, where]) {
    return which in space.hemispheres ? new Hemisphere(space, which, where, 360) : new Subcortex(space, which, 200, where);
  },
  offset: (space, [row]) => row,
  clamp: (space, position) => position,
  where(space, [row], { background }) {
    const place = [...background.places.subarray(3 * row, 3 * row + 3)].map((tenths) => format(tenths / 10, 5));
    const vertex = isVoxel(background, row) ? null : `vertex ${background.index[row]}`;
    return [`(${place.join(", ")}) mm`, space.structures[structureOf(space, row)][1], vertex];
  },
};
