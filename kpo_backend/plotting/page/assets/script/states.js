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
  const tallest = Math.ceil(10 * Math.max(...history.map((row) => Math.max(...row))) - 1e-6) / 10 || 1;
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
