// The table of instructions. Only the rows in sight exist, between two spacers, so its length costs nothing.

const SPARE_ROWS = 12;

const rowsPane = byId("rows");
// Row i describes item i.
let rowOrder = items.map((_, index) => index);
let builtRows = null;
// Every row is as high as the header, which takes several lines on a narrow screen.
let rowPixels = 1;

const isAtCursor = ({ start, end }) => (start <= view.cursor && view.cursor < end) || start === view.cursor;

function buildRows(first, last) {
  const spacer = (count) => Object.assign(element("tr", "", "", { height: count * rowPixels }), { ariaHidden: true });
  const rows = rowOrder.slice(first, last).map((index, offset) => {
    const row = Object.assign(element("tr"), { ariaRowIndex: first + offset + 2 });
    row.dataset.item = index;
    row.append(...table.columns.map(({ cells, isNumeric }) => element("td", cells[index], isNumeric ? "numeric" : "")));
    return row;
  });
  rowsPane.querySelector("tbody").replaceChildren(spacer(first), ...rows, spacer(rowOrder.length - last));
  builtRows = { first, last, rows };
}

function paintRows() {
  const first = Math.floor(rowsPane.scrollTop / rowPixels);
  const last = Math.min(first + Math.ceil(rowsPane.clientHeight / rowPixels), rowOrder.length);
  if (!builtRows || first < builtRows.first || last > builtRows.last) {
    buildRows(Math.max(first - SPARE_ROWS, 0), Math.min(last + SPARE_ROWS, rowOrder.length));
  }
  for (const row of builtRows.rows) {
    const item = items[row.dataset.item];
    row.classList.toggle("outside", item.end < view.left || item.start > view.right);
    row.classList.toggle("at-cursor", isAtCursor(item));
    row.ariaCurrent = item === view.selected;
  }
}

function fitRows() {
  rowPixels = rowsPane.querySelector("thead tr").getBoundingClientRect().height;
  builtRows = null;
  paintRows();
}

// The selected row while the cursor is in its pulse, and otherwise the row nearest to the cursor.
function followCursor() {
  const { selected, cursor } = view;
  const score = (index) => distanceTo(items[index], cursor) - (items[index] === selected && !distanceTo(selected, cursor));
  const position = best(rowOrder, score);
  // The header covers one row.
  scrollPaneTo(rowsPane, position * rowPixels, (position + 2) * rowPixels + 2);
}

// Empty cells come last in either direction.
function sortRows(header, { keys, isFalling }) {
  const direction = (header.ariaSort ? header.ariaSort === "ascending" : isFalling) ? -1 : 1;
  for (const other of header.parentElement.children) other.ariaSort = null;
  header.ariaSort = direction > 0 ? "ascending" : "descending";
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  rowOrder.sort((a, b) => {
    const [one, other] = [keys[a], keys[b]];
    return (one === null || other === null ? (one === null) - (other === null) : direction * compare(one, other)) || a - b;
  });
  rowsPane.scrollTop = 0;
  builtRows = null;
  paintRows();
}

function stepRow(event) {
  const page = Math.max(Math.floor(rowsPane.clientHeight / rowPixels) - 2, 1);
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity }[event.key];
  if (!step || !items.length) return;
  event.preventDefault();
  const position = rowOrder.indexOf(items.indexOf(view.selected));
  show(items[rowOrder[clamp(position + step, 0, items.length - 1)]]);
}

function startTable() {
  for (const column of table.columns) {
    const header = element("th", "", column.isNumeric ? "numeric" : "");
    // Columns keep their widths whichever rows exist.
    const longest = column.cells.reduce((most, cell) => Math.max(most, cell.length), column.name.length + 1);
    header.style.setProperty("--characters", longest);
    header.append(Object.assign(element("button", column.name), { onclick: () => sortRows(header, column) }));
    rowsPane.querySelector("thead tr").append(header);
  }
  rowsPane.querySelector("th").ariaSort = "ascending";
  rowsPane.querySelector("table").ariaRowCount = items.length + 1;
  rowsPane.addEventListener("scroll", paintRows);
  rowsPane.addEventListener("keydown", stepRow);
  rowsPane.addEventListener("click", ({ target }) => {
    const row = target.closest("[data-item]");
    if (row) show(items[row.dataset.item]);
  });
  new ResizeObserver(fitRows).observe(rowsPane);
  fitRows();
  whenChanged(["cursor"], followCursor);
  whenChanged(["cursor", "zoom", "selection"], paintRows);
}

// A card for each oscillator, with its Wigner function and Fock populations at the cursor.

// In the units of the cards' viewBox.
const CARD = { width: 360, height: 160, top: 4, side: 126, wignerLeft: 30, fockLeft: 198, fockWidth: 158 };
const LARGEST_BYTE = 127;

function addShape(svg, tag, attributes, text = "") {
  const shape = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return svg.appendChild(Object.assign(shape, { textContent: text }));
}

function addText(svg, x, y, text, anchor = "middle") {
  addShape(svg, "text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle" }, text);
}

function addWignerAxes(svg, picture) {
  const { width, height, top, side, wignerLeft } = CARD;
  const edge = states.grid.at(-1) + (states.grid[1] - states.grid[0]) / 2;
  const step = Math.ceil(edge / 2.5);
  for (const value of [-2, -1, 0, 1, 2].map((each) => each * step).filter((each) => Math.abs(each) < edge)) {
    const along = (side * (1 + value / edge)) / 2;
    addText(svg, wignerLeft + along, top + side + 9, signed(value, 0));
    addText(svg, wignerLeft - 4, top + side - along, signed(value, 0), "end");
  }
  addText(svg, 4, top + side / 2, "y");
  addText(svg, wignerLeft + side / 2, height - 7, "Wigner function, x");
  const [across, down] = [(units) => `${(100 * units) / width}%`, (units) => `${(100 * units) / height}%`];
  Object.assign(picture.style, { left: across(wignerLeft), top: down(top), width: across(side), height: down(side) });
}

// Returns what sets the bars to a list of populations.
function addFockBars(svg, history) {
  const { height, top, side, fockLeft, fockWidth } = CARD;
  const peaks = states.oscillators.map(({ fock }) => Math.max(...fock.map((row) => Math.max(...row))));
  const tallest = Math.ceil(10 * Math.max(...peaks) - 1e-6) / 10 || 1;
  const pitch = fockWidth / history[0].length;
  for (const part of [0, 0.5, 1]) {
    const y = top + side * (1 - part);
    addShape(svg, "line", { x1: fockLeft, x2: fockLeft + fockWidth, y1: y, y2: y });
    addText(svg, fockLeft - 4, y + 1, String(Number((part * tallest).toFixed(2))), "end");
  }
  addText(svg, fockLeft + fockWidth / 2, height - 7, "Fock populations");
  const bars = history[0].map((_, level) => {
    if (level % (history[0].length > 30 ? 10 : 5) === 0) addText(svg, fockLeft + (level + 0.5) * pitch, top + side + 9, level);
    return addShape(svg, "rect", { class: "bar", x: fockLeft + (level + 0.1) * pitch, width: 0.8 * pitch });
  });
  return (populations) => bars.forEach((bar, level) => {
    const tall = (side * Math.max(populations[level], 0)) / tallest;
    bar.setAttribute("y", top + side - tall);
    bar.setAttribute("height", tall);
  });
}

// Row 0 is the lowest y.
const wignerByte = (card, row, column) => card.wigner[(card.frame * states.grid.length + row) * states.grid.length + column];

function paintCard(card, frame) {
  const { state, section, picture } = card;
  card.frame = frame;
  const size = states.grid.length;
  const image = new ImageData(size, size);
  for (let row = 0; row < size; row += 1) {
    for (let column = 0; column < size; column += 1) {
      image.data.set(states.colors[wignerByte(card, row, column) + LARGEST_BYTE], 4 * ((size - 1 - row) * size + column));
    }
  }
  picture.getContext("2d").putImageData(image, 0, 0);
  card.setBars(state.fock[frame]);
  const write = (name, text) => { section.querySelector(`.${name}`).textContent = text; };
  write("playing", state.playing[frame]);
  write("photons", signed(state.photons[frame], 3));
  write("population", signed(state.population[frame], 5));
  write("bloch", state.bloch[frame].map((part) => (part === null ? "unknown" : signed(part, 2))).join(", "));
}

function describeCardPoint(card, event) {
  const { width, top, side, wignerLeft, fockLeft, fockWidth } = CARD;
  const box = event.currentTarget.getBoundingClientRect();
  const [x, y] = [event.clientX - box.left, event.clientY - box.top].map((pixels) => (pixels * width) / box.width);
  const { grid, wignerStep } = states;
  const [column, row] = [x - wignerLeft, top + side - y].map((units) => Math.floor((units / side) * grid.length));
  const populations = card.state.fock[card.frame];
  const level = Math.floor(((x - fockLeft) / fockWidth) * populations.length);
  if (row in grid && column in grid) {
    const value = signed(wignerByte(card, row, column) * wignerStep, 2);
    showTooltip(event, [`W(${signed(grid[column], 2)}, ${signed(grid[row], 2)}) = ${value}`]);
  } else showTooltip(event, level in populations ? [`P(${level}) = ${signed(populations[level], 4)}`] : []);
}

async function makeCard(state) {
  const section = byId("state").content.firstElementChild.cloneNode(true);
  const [svg, picture, plots] = ["svg", "canvas", ".plots"].map((name) => section.querySelector(name));
  section.querySelector(".name").textContent = `q${state.oscillator}`;
  svg.ariaLabel = `The Wigner function and Fock populations of q${state.oscillator}`;
  picture.width = picture.height = states.grid.length;
  addWignerAxes(svg, picture);
  const card = { state, section, picture, setBars: addFockBars(svg, state.fock), wigner: new Int8Array(await unpack(state.wigner)) };
  plots.addEventListener("pointermove", (event) => describeCardPoint(card, event));
  plots.addEventListener("pointerleave", hideTooltip);
  return card;
}

function revealCards(cards) {
  const isSelected = ({ state }) => Boolean(view.selected?.oscillators.includes(state.oscillator));
  for (const card of cards) card.section.classList.toggle("selected", isSelected(card));
  const boxes = cards.filter(isSelected).map(({ section }) => section.getBoundingClientRect());
  const origin = byId("cards").getBoundingClientRect().top - byId("cards").scrollTop;
  if (boxes.length) scrollPaneTo(byId("cards"), boxes[0].top - origin, boxes.at(-1).bottom - origin);
  // On a phone the states stand below the timeline, with the selected ones first.
  if (getComputedStyle(document.body).display === "block" && document.activeElement !== rowsPane) {
    cards.find(isSelected)?.section.scrollIntoView({ block: "nearest" });
  }
}

async function startStates() {
  const cards = await Promise.all(states.oscillators.map(makeCard));
  byId("cards").append(...cards.map(({ section }) => section));
  const shades = states.colors.map(([red, green, blue]) => `rgb(${red} ${green} ${blue})`);
  byId("color-scale").querySelector("i").style.background = `linear-gradient(to right, ${shades.join()})`;
  byId("states").hidden = false;
  whenChanged(["selection"], () => revealCards(cards));
  whenChanged(["cursor"], () => {
    const frame = nearestStop(view.cursor);
    const time = clockAt(stops[frame]);
    byId("states-time").textContent = `${time === clockAt(view.cursor) ? "States" : "Nearest states,"} at ${time}`;
    for (const card of cards) if (card.frame !== frame) paintCard(card, frame);
  });
}

// Starts every part. The states come first, because the timeline takes the width that they leave.

async function main() {
  await Promise.all([loadWaveforms(), states && startStates()]);
  startAxis();
  startLanes();
  startTable();
  startDetails();
  startPointer();
  startControls();
  changed("size", "zoom", "cursor", "selection");
  requestAnimationFrame(() => { document.body.dataset.ready = "true"; });
}

main();
