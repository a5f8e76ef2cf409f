// Brings the page to life, one picture at a time so that it stays responsive.

const viewers = new Map();

function viewerOf(node) {
  if (!viewers.has(node)) viewers.set(node, new Viewer(node));
  return viewers.get(node);
}

function jump(from, result, voxel, rule = 0) {
  const contrast = from.closest(".contrast") ?? document.getElementById(from.closest(".answer").dataset.contrast);
  const viewer = viewerOf(contrast.querySelector(".viewer"));
  viewer.show(result, voxel, rule);
  viewer.slices.at(-1).canvas.focus({ preventScroll: true });
  viewer.node.scrollIntoView({ block: "nearest" });
}

async function drawStrip(node) {
  const { space, cuts, result, ...view } = JSON.parse(node.dataset.strip);
  const scene = await loadScene(space, view);
  for (const cut of cuts) {
    const picture = GEOMETRIES[space.kind].stripPicture(space, cut, cuts.length);
    picture.draw(scene, null);
    node.querySelector(".slices").append(picture.node);
    if (result === undefined) continue;
    picture.canvas.className = "link";
    picture.canvas.addEventListener("click", (event) => {
      const position = picture.pick(event, null);
      if (position) jump(node, result, position, view.layer.states ? 0 : view.bit);
    });
  }
  if (view.layer) node.append(colourBar(view.layer));
}

function nameCells(image) {
  const [rows, columns] = [image.dataset.rows, image.dataset.columns].map((text) => text.split("\t"));
  const tip = image.appendChild(document.createElementNS(image.namespaceURI, "title"));
  image.addEventListener("pointermove", ({ clientX, clientY }) => {
    const box = image.getBoundingClientRect();
    const row = rows[Math.floor(((clientY - box.top) / box.height) * rows.length)];
    const column = columns[Math.floor(((clientX - box.left) / box.width) * columns.length)];
    tip.textContent = `${row} × ${column}`;
  });
}

// Numbers sort from the largest and text from A; a second click turns the order. Blanks stay last.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const key = (row) => row.cells[heading.cellIndex].dataset.key;
  const numeric = [...body.rows].every((row) => !Number.isNaN(Number(key(row))));
  const rising = heading.ariaSort ? heading.ariaSort === "descending" : !numeric;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = rising ? "ascending" : "descending";
  const compare = (a, b) => (numeric ? a - b : a.localeCompare(b, "en", { numeric: true }));
  const order = (a, b) => (a === "") - (b === "") || (rising ? compare(a, b) : compare(b, a));
  body.append(...[...body.rows].sort((a, b) => order(key(a), key(b))));
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
for (const button of document.querySelectorAll("button[data-voxel]")) {
  const { result, voxel } = button.dataset;
  button.addEventListener("click", () => jump(button, Number(result), JSON.parse(voxel)));
}
document.querySelectorAll("image[data-rows]").forEach(nameCells);
addEventListener("beforeprint", () => {
  document.querySelectorAll("details.result").forEach((details) => (details.open = true));
});

for (const node of document.querySelectorAll(".viewer, .strip")) {
  try {
    await (node.matches(".viewer") ? viewerOf(node).ready : drawStrip(node));
  } catch (error) {
    console.error(error);
    node.append(element("p", { className: "failure" }, `This browser could not draw the map (${error}).`));
  }
  await new Promise((resume) => setTimeout(resume));
}
document.body.dataset.ready = "true";
