// The interactive viewer of one contrast, with a choice of estimator, map and rule.

class Viewer {
  constructor(node) {
    const { space, results, result, voxel } = JSON.parse(node.dataset.viewer);
    Object.assign(this, { node, space, results, voxel, updates: 0 });
    this.controls = Object.fromEntries([...node.querySelectorAll("[name]")].map((c) => [c.name, c]));
    this.geometry = GEOMETRIES[space.kind];
    this.slices = this.geometry.viewerPictures(space);
    this.slices.forEach((slice) => this.attach(slice));
    this.offer("result", results.map(({ name }) => name));
    this.controls.all.checked = results[result].empty;
    node.addEventListener("change", ({ target }) => {
      return target.name === "result" ? this.show(target.selectedIndex, this.voxel) : this.update();
    });
    this.ready = this.show(result, voxel);
  }

  get result() {
    return this.results[this.controls.result.selectedIndex];
  }

  // Refill a menu, and keep its choice if that is still on offer.
  offer(name, labels) {
    const menu = this.controls[name];
    const kept = Math.max(labels.indexOf(menu.value), 0);
    menu.replaceChildren(...labels.map((label) => new Option(label, label)));
    menu.selectedIndex = kept;
  }

  attach(picture) {
    const { canvas } = picture;
    canvas.tabIndex = 0;
    canvas.setAttribute("aria-label", picture.label);
    const follow = (event) => {
      const position = event.buttons === 1 && picture.pick(event, this.voxel);
      if (position) this.move(position);
    };
    canvas.addEventListener("pointerdown", follow);
    canvas.addEventListener("pointermove", follow);
    canvas.addEventListener("keydown", (event) => {
      const position = picture.step(event.key, this.voxel);
      if (!position) return;
      event.preventDefault();
      this.move(position);
    });
    this.node.querySelector(".slices").append(picture.node);
  }

  show(index, voxel, rule) {
    this.controls.result.selectedIndex = index;
    const overlap = index ? [`Overlap with ${this.results[0].name}`] : [];
    this.offer("layer", [...this.result.layers.map(({ title }) => title), ...overlap]);
    this.offer("rule", this.result.rules);
    if (rule !== undefined) this.controls.rule.selectedIndex = rule;
    this.voxel = voxel;
    return this.update();
  }

  async update() {
    const turn = ++this.updates;
    this.node.ariaBusy = "true";
    const { result, controls } = this;
    const layer = result.layers[controls.layer.selectedIndex];
    const bit = controls.rule.selectedIndex;
    const view = { layer, flags: result.flags, bit, all: layer && controls.all.checked };
    const scene = await loadScene(this.space, view);
    const reference = layer ? null : await volume(this.results[0].flags);
    if (turn !== this.updates) return;
    if (reference) {
      const colours = [null, OVERLAP.own, OVERLAP.reference, OVERLAP.both].map((c) => c && [...c, 255]);
      scene.paint = (offset) => colours[scene.flagged(offset) + 2 * (reference[offset] & 1)];
    }
    Object.assign(this, { scene, layer });
    this.node.querySelector(".scale").replaceChildren(layer ? colourBar(layer) : this.overlapLegend());
    controls.rule.disabled = controls.all.disabled = Boolean(layer?.states);
    this.node.querySelector(".guarantee").textContent = this.meaning(view);
    this.move(this.voxel);
    this.node.ariaBusy = "false";
  }

  meaning({ layer, bit, all }) {
    const { empty, guarantees, rules } = this.result;
    if (layer?.states) {
      const negligible = guarantees[rules.indexOf("negligible")];
      return `Active: ${guarantees[0]} Negligible: ${negligible} Undecided: the data allow either.`;
    }
    const faint = all ? " What is not flagged is translucent, and is no finding." : "";
    return (empty && !bit ? "Nothing is active. " : "") + guarantees[bit] + faint;
  }

  overlapLegend() {
    const labels = { own: `${this.result.name} only`, reference: `${this.results[0].name} only`, both: "both, of any sign" };
    return legend(Object.entries(labels).map(([kind, label]) => [label, OVERLAP[kind]]));
  }

  move(voxel) {
    const { space, scene, layer } = this;
    this.voxel = this.geometry.clamp(space, voxel);
    if (!scene) return;
    for (const slice of this.slices) {
      slice.draw(scene, this.voxel);
      slice.crosshair(this.voxel);
    }
    const offset = this.geometry.offset(space, this.voxel);
    const words = this.geometry.where(space, this.voxel, scene).filter(Boolean);
    const code = scene.codes?.[offset];
    if (layer?.states) {
      words.push(layer.states[code - 1]?.[0] ?? "not analysed");
    } else {
      if (layer) words.push(code ? `${layer.title} ≈ ${format(valueOf(layer, code))}` : "no value");
      words.push(scene.flagged(offset) ? "flagged" : "not flagged");
    }
    this.node.querySelector("output").textContent = words.join(" · ");
  }
}
