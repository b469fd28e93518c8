"use strict";

const { timeline, states } = JSON.parse(document.getElementById("data").textContent);
const plot = document.getElementById("timeline");
const slider = document.getElementById("slider");
const margin = timeline.layout.margin;

const CHARACTER_PIXELS = 6.2;
const TICK_PIXELS = 50;
const FRAME_MILLISECONDS = 60;

function plotWidth() {
  return plot.clientWidth - margin.l - margin.r;
}

function plainText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("\n", "<br>");
}

// Each box gets as much of its name and angle as the zoom leaves room for.
function labelsWithin(left, right) {
  const [x, y, text] = [[], [], []];
  for (const { start, end, height, choices } of timeline.labels) {
    const [from, to] = [Math.max(start, left), Math.min(end, right)];
    const room = ((to - from) / (right - left)) * plotWidth() / CHARACTER_PIXELS;
    const fitting = choices.find((choice) => choice.split("\n").every((line) => line.length <= room));
    if (fitting) {
      x.push((from + to) / 2);
      y.push(height);
      text.push(plainText(fitting));
    }
  }
  return { x: [x], y: [y], text: [text] };
}

// Long waits are shortened and every block has its own clock, so Plotly's own ticks would be wrong.
function ticksWithin(left, right) {
  const perPixel = (right - left) / plotWidth();
  const power = Math.floor(Math.log10(TICK_PIXELS * perPixel));
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** power).find((each) => each >= TICK_PIXELS * perPixel);
  const decimals = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  const ticks = [];
  const add = (place, text) => {
    const isClear = (other) =>
      Math.abs(place - other.place) / perPixel > (text.length + other.text.length + 2) * CHARACTER_PIXELS / 2;
    if (place >= left && place <= right && ticks.every(isClear)) ticks.push({ place, text });
  };
  for (const { middle, text } of timeline.waits) add(middle, text);
  for (const { start, end, clock } of timeline.stretches) {
    const first = Math.ceil((Math.max(start, left) - start + clock) / step - 1e-6);
    const count = Math.floor((Math.min(end, right) - start + clock) / step + 1e-6) - first + 1;
    for (let index = 0; index < count; index += 1) {
      const time = (first + index) * step;
      add(start + time - clock, time.toFixed(decimals));
    }
  }
  return { "xaxis.tickvals": ticks.map((tick) => tick.place), "xaxis.ticktext": ticks.map((tick) => tick.text) };
}

function fitToZoom() {
  const [left, right] = plot.layout.xaxis.range;
  if (states) placeCursor();
  return Plotly.update(plot, labelsWithin(left, right), ticksWithin(left, right), [plot.data.length - 1]);
}

function placeCursor() {
  const [left, right] = plot.layout.xaxis.range;
  const fraction = (states.places[slider.valueAsNumber] - left) / (right - left);
  const cursor = document.getElementById("cursor");
  cursor.hidden = fraction < 0 || fraction > 1;
  cursor.style.left = `${margin.l + fraction * plotWidth()}px`;
  cursor.style.top = `${margin.t}px`;
  cursor.style.bottom = `${margin.b}px`;
}

function wignerAt(card, frame) {
  const size = states.grid.length;
  return states.grid.map((_, row) => {
    const first = (frame * size + row) * size;
    return Array.from(card.wigner.subarray(first, first + size), (byte) => byte * states.wignerStep);
  });
}

async function unpack(text) {
  const packed = new Blob([Uint8Array.from(atob(text), (character) => character.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int8Array(await new Response(stream).arrayBuffer());
}

async function addCard(state) {
  const element = document.getElementById("state").content.firstElementChild.cloneNode(true);
  element.querySelector(".name").textContent = `q${state.oscillator}`;
  document.getElementById("states").append(element);
  const wigner = await unpack(state.wigner);
  const card = { state, element, wigner, plot: element.querySelector(".plot") };
  const traces = [
    {
      type: "heatmap", x: states.grid, y: states.grid, z: wignerAt(card, 0), zsmooth: "best",
      zmin: -states.wignerLimit, zmax: states.wignerLimit, colorscale: states.colors, showscale: false,
      hovertemplate: "W(%{x:.2f}, %{y:.2f}) = %{z:.2f}<extra></extra>",
    },
    {
      type: "bar", y: state.fock[0], xaxis: "x2", yaxis: "y2", marker: { color: "#0072B2" },
      hovertemplate: "P(%{x}) = %{y:.4f}<extra></extra>",
    },
  ];
  const axis = { fixedrange: true, zeroline: false };
  const tallest = Math.max(...state.fock.map((row) => Math.max(...row)));
  const layout = {
    width: 380, height: 190, margin: { l: 22, r: 6, t: 4, b: 38 }, showlegend: false,
    font: { ...timeline.layout.font, size: 10 },
    xaxis: { ...axis, domain: [0, 0.43], title: { text: "Wigner function", standoff: 4 } },
    yaxis: axis,
    xaxis2: { ...axis, domain: [0.55, 1], title: { text: "Fock populations", standoff: 4 } },
    yaxis2: { ...axis, anchor: "x2", range: [0, 1.05 * tallest] },
  };
  await Plotly.newPlot(card.plot, traces, layout, { displayModeBar: false });
  return card;
}

function showFrame(cards) {
  const frame = slider.valueAsNumber;
  document.getElementById("clock").textContent = states.clock[frame];
  for (const card of cards) {
    const { state, element } = card;
    const write = (name, text) => { element.querySelector(`.${name}`).textContent = text; };
    Plotly.restyle(card.plot, { z: [wignerAt(card, frame), undefined], y: [undefined, state.fock[frame]] });
    write("playing", state.playing[frame]);
    write("photons", state.photons[frame].toFixed(3));
    write("population", state.population[frame].toFixed(5));
    write("bloch", state.bloch[frame].map((part) => part.toFixed(2).replace("-0.00", "0.00")).join(", "));
  }
  placeCursor();
}

// Plotly covers the page while the button is down, so the release is heard on the document.
function followClicks(moveTo) {
  plot.addEventListener("pointerdown", (down) => {
    if (!down.target.classList.contains("nsewdrag")) return;
    document.addEventListener("pointerup", (up) => {
      if (Math.abs(up.clientX - down.clientX) > 3) return;
      const [left, right] = plot.layout.xaxis.range;
      const fraction = (up.clientX - plot.getBoundingClientRect().left - margin.l) / plotWidth();
      const distances = states.places.map((place) => Math.abs(place - left - fraction * (right - left)));
      moveTo(distances.indexOf(Math.min(...distances)));
    }, { once: true, capture: true });
  }, { capture: true });
}

function followPlayButton(moveTo) {
  const button = document.getElementById("play");
  let timer = null;
  button.addEventListener("click", () => {
    const advance = () => moveTo((slider.valueAsNumber + 1) % states.places.length);
    timer = timer ? clearInterval(timer) : setInterval(advance, FRAME_MILLISECONDS);
    button.textContent = timer ? "Pause" : "Play";
  });
}

async function main() {
  for (const id of ["controls", "states", "cursor-hint"]) document.getElementById(id).hidden = !states;
  const labels = { type: "scatter", mode: "text", name: "labels", textfont: { size: 11 }, hoverinfo: "skip" };
  const config = {
    responsive: true, displaylogo: false, displayModeBar: true, showTips: false, doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
  };
  // The cards come first, because the timeline takes the width that they leave.
  const cards = await Promise.all((states?.oscillators ?? []).map(addCard));
  await Plotly.newPlot(plot, [...timeline.traces, labels], timeline.layout, config);
  await fitToZoom();
  plot.on("plotly_relayout", fitToZoom);
  if (states) {
    slider.max = states.places.length - 1;
    const moveTo = (frame) => {
      slider.value = frame;
      showFrame(cards);
    };
    slider.addEventListener("input", () => showFrame(cards));
    followClicks(moveTo);
    followPlayButton(moveTo);
    moveTo(0);
  }
  document.body.dataset.ready = "true";
}

main();
