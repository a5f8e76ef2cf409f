// Drawing one slice of the volumes that volumes.py puts into the page, on RAS axes in C order.

// Blue against orange, and viridis: both are safe for colour-blind readers.
const NEGATIVE = [[42, 84, 205], [48, 164, 245], [190, 245, 255]];
const POSITIVE = [[200, 58, 26], [247, 146, 30], [255, 243, 160]];
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const OVERLAP = { own: [230, 159, 0], reference: [86, 180, 233], both: [255, 255, 255] };
const IN_PLANE = [[1, 2], [0, 2], [0, 1]];
const SIDES = [["P", "A"], ["L", "R"], ["L", "R"]];
const MOST_DECODED = 24;
const decoded = new Map();
// How each kind of space is drawn and moved through. See GEOMETRIES.volume below.
const GEOMETRIES = {};

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function format(value, digits = 2) {
  return String(Number(value.toPrecision(digits))).replace("-", "−");
}

function inflate(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer().then((buffer) => new Uint8Array(buffer));
}

function volume(id) {
  if (!id) return null;
  const codes = decoded.get(id) ?? inflate(id);
  decoded.delete(id);
  decoded.set(id, codes);
  if (decoded.size > MOST_DECODED) decoded.delete(decoded.keys().next().value);
  return codes;
}

const valueOf = (layer, code) => layer.knee * Math.sinh((code - 128) * layer.step);
const offsetOf = ([, ny, nz], [i, j, k]) => (i * ny + j) * nz + k;
const transform = (rows, [i, j, k]) => rows.map((r) => r[0] * i + r[1] * j + r[2] * k + r[3]);

function blend(stops, share) {
  const position = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const below = Math.min(Math.floor(position), stops.length - 2);
  return stops[below].map((low, i) => low + (stops[below + 1][i] - low) * (position - below));
}

function colourOf(layer, value) {
  if (layer.palette === "signed") {
    return blend(value < 0 ? NEGATIVE : POSITIVE, Math.abs(value) / layer.high);
  }
  return blend(VIRIDIS, (value - layer.low) / (layer.high - layer.low));
}

// Where no rule hides the small effects, they fade out, so that 0 has no colour.
function opacityOf(layer, value) {
  return layer.palette === "signed" ? Math.min((2 * Math.abs(value)) / layer.high, 1) : 1;
}

// A scene is what slices are cut from: `paint(offset)` gives a voxel's colour, or nothing.
// With `all`, unflagged voxels show too, and a line marks the flagged ones.
async function loadScene(space, { layer, flags: flagsId, bit = 0, all = false, outline }) {
  const loading = [GEOMETRIES[space.kind].load(space), volume(layer?.volume), volume(flagsId)];
  const [background, codes, flags] = await Promise.all(loading);
  const flagged = (offset) => !flags || Boolean((flags[offset] >> bit) & 1);
  if (layer?.states) {
    const paint = (offset) => layer.states[codes[offset] - 1]?.[1];
    return { space, background, codes, flagged: (offset) => codes[offset] > 2, paint, line: null };
  }
  const colours = layer && Array.from({ length: 256 }, (_, code) => {
    const value = valueOf(layer, code);
    const colour = colourOf(layer, value);
    const opacity = 255 * opacityOf(layer, value);
    return [[...colour, layer.fades ? opacity : 255], [...colour, 0.6 * opacity]];
  });
  const paint = (offset) => {
    if (!codes?.[offset]) return null;
    const [solid, faded] = colours[codes[offset]];
    return flagged(offset) ? solid : all || outline ? faded : null;
  };
  const line = outline ? "#ffe14d" : all && flags ? "#ffffff" : null;
  return { space, background, codes, flagged, paint, line };
}

function raster(shape, axis, index, paint) {
  const [across, up] = IN_PLANE[axis];
  const [width, height] = [shape[across], shape[up]];
  const image = new ImageData(width, height);
  const voxel = [index, index, index];
  for (voxel[up] = 0; voxel[up] < height; voxel[up]++) {
    for (voxel[across] = 0; voxel[across] < width; voxel[across]++) {
      const colour = paint(offsetOf(shape, voxel));
      if (colour) image.data.set(colour, 4 * ((height - 1 - voxel[up]) * width + voxel[across]));
    }
  }
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function regionNames({ regions, shape }) {
  const names = Array.from({ length: Math.max(...shape) }, (_, i) => element("i", {}, regions[i] ?? ""));
  return element("div", { className: "voxel-names" }, ...names);
}

// A canvas for the slices across `axis`, with the subject's left on the left.
class Slice {
  constructor(space, axis, pixels, index) {
    Object.assign(this, { space, axis, index });
    this.label = `${["Sagittal", "Coronal", "Axial"][axis]} slice`;
    [this.across, this.up] = IN_PLANE[axis];
    const [wide, high] = IN_PLANE[axis].map((side) => space.shape[side] * space.sizes[side]);
    const scale = pixels / Math.max(wide, high);
    const [width, height] = [wide, high].map((side) => Math.ceil(side * scale));
    this.canvas = element("canvas", { width, height });
    this.caption = element("span", { className: "position" });
    const sides = SIDES[axis].map((side, i) => element("span", { className: `side-${i}` }, side));
    this.node = element("div", { className: "slice" }, this.canvas);
    // A single row of voxels is a list of regions, which has no left or right.
    if (space.shape.filter((length) => length > 1).length > 1) this.node.append(...sides, this.caption);
    else if (space.regions && space.shape[this.across] > 1) this.node.append(regionNames(space));
    this.node.style.setProperty("--aspect", wide / high);
    this.node.style.setProperty("--wide", wide);
    this.cell = [width / space.shape[this.across], height / space.shape[this.up]];
  }

  // `voxel` chooses the slice, unless it is fixed. On an oblique grid, the caption is its coordinate.
  draw(scene, voxel) {
    const { space, axis, canvas } = this;
    voxel ??= space.shape.map((length, i) => (i === axis ? this.index : length >> 1));
    const context = canvas.getContext("2d");
    const zoom = space.background.shape[axis] / space.shape[axis];
    const level = Math.floor((voxel[axis] + 0.5) * zoom);
    const grey = (offset) => Array(4).fill(scene.background.grey[offset]).fill(255, 3);
    context.imageSmoothingEnabled = this.cell[0] * 20 < canvas.width;
    context.drawImage(raster(space.background.shape, axis, level, grey), 0, 0, canvas.width, canvas.height);
    context.imageSmoothingEnabled = false;
    context.drawImage(raster(space.shape, axis, voxel[axis], scene.paint), 0, 0, canvas.width, canvas.height);
    if (scene.line) this.outline(context, scene, voxel[axis]);
    const millimetres = Math.round(transform(space.affine, voxel)[axis]);
    this.caption.textContent = `${"xyz"[axis]} ${space.oblique ? "≈" : "="} ${format(millimetres, 4)}`;
  }

  outline(context, scene, index) {
    const { shape } = this.space;
    const [width, height] = [shape[this.across], shape[this.up]];
    const [dx, dy] = this.cell;
    const inside = (x, y) => x >= 0 && y >= 0 && x < width && y < height
      && scene.flagged(offsetOf(shape, this.voxel(x, height - 1 - y, index)));
    context.fillStyle = scene.line;
    for (let x = 0; x <= width; x++) {
      for (let y = 0; y <= height; y++) {
        if (inside(x, y) !== inside(x - 1, y)) context.fillRect(x * dx - 0.7, y * dy, 1.4, dy);
        if (inside(x, y) !== inside(x, y - 1)) context.fillRect(x * dx, y * dy - 0.7, dx, 1.4);
      }
    }
  }

  crosshair(voxel) {
    const context = this.canvas.getContext("2d");
    const { width, height } = this.canvas;
    const x = (voxel[this.across] + 0.5) * this.cell[0];
    const y = height - (voxel[this.up] + 0.5) * this.cell[1];
    const gap = 10;
    context.fillStyle = "rgb(120 255 190 / 70%)";
    context.fillRect(0, y - 0.6, x - gap, 1.2);
    context.fillRect(x + gap, y - 0.6, width, 1.2);
    context.fillRect(x - 0.6, 0, 1.2, y - gap);
    context.fillRect(x - 0.6, y + gap, 1.2, height);
  }

  voxel(across, up, index) {
    return Object.assign([index, index, index], { [this.across]: across, [this.up]: up });
  }

  step(key, voxel) {
    const { axis, across, up } = this;
    const [along, by] = {
      ArrowLeft: [across, -1], ArrowRight: [across, 1],
      ArrowDown: [up, -1], ArrowUp: [up, 1],
      PageDown: [axis, -1], PageUp: [axis, 1],
    }[key] ?? [];
    return by ? voxel.map((index, i) => (i === along ? index + by : index)) : null;
  }

  pick(event, voxel) {
    const box = this.canvas.getBoundingClientRect();
    const across = ((event.clientX - box.left) / box.width) * this.space.shape[this.across];
    const up = ((box.bottom - event.clientY) / box.height) * this.space.shape[this.up];
    return this.voxel(Math.floor(across), Math.floor(up), voxel?.[this.axis] ?? this.index);
  }
}

function legend(entries) {
  const keys = entries.map(([label, [red, green, blue, opacity = 255]]) => {
    const style = `background: rgb(${red} ${green} ${blue} / ${opacity / 255}); outline: 1px solid #777`;
    return element("span", {}, element("i", { style }), label);
  });
  return element("p", { className: "legend" }, ...keys.flatMap((key) => [key, " "]));
}

function colourBar(layer) {
  if (layer.states) return legend(layer.states);
  const bar = element("i");
  const stops = Array.from({ length: 41 }, (_, i) => {
    const value = layer.low + ((layer.high - layer.low) * i) / 40;
    return `rgba(${colourOf(layer, value).map(Math.round)},${layer.fades ? opacityOf(layer, value) : 1})`;
  });
  bar.style.background = `linear-gradient(to right, ${stops})`;
  const title = layer.units ? `${layer.title} (${layer.units})` : layer.title;
  const ends = element("span", { className: "ends" }, format(layer.low, 4), bar, format(layer.high, 4));
  return element("div", { className: "colour-bar" }, element("span", {}, title), ends);
}

GEOMETRIES.volume = {
  async load({ background, anatomy }) {
    const ids = [background.volume, anatomy?.volume, anatomy?.names];
    const [grey, labels, names] = await Promise.all(ids.map(volume));
    return { grey, labels, names: names && new TextDecoder().decode(names).split("\n") };
  },
  viewerPictures: (space) => space.planes.map((axis) => new Slice(space, axis, 640)),
  stripPicture: (space, [axis, index], count) => new Slice(space, axis, count === 1 ? 480 : 260, index),
  offset: (space, voxel) => offsetOf(space.shape, voxel),
  clamp: (space, voxel) => voxel.map((index, i) => Math.min(Math.max(index, 0), space.shape[i] - 1)),
  where(space, voxel, { background: { labels, names } }) {
    const place = transform(space.affine, voxel).map((mm) => format(Math.round(mm * 10) / 10, 5));
    const offset = offsetOf(space.shape, voxel);
    const region = space.regions?.[offset] ?? names?.[labels[offset]];
    return [`(${place.join(", ")}) mm`, `voxel (${transform(space.toSource, voxel).join(", ")})`, region];
  },
};
