// The curves in the channels' lanes: drawing them, and reading a value off them.

const FULL_SCALE = 32767;
// A pulse narrower than this is drawn as the bar between its extremes.
const BAR_PIXELS = 3;
// Below this width a curve's line hides its area, which is slow to fill.
const FILLED_PIXELS = 16;

// Each shape is stored once, as the differences between its 16-bit samples.
async function loadWaveforms() {
  const samples = new Int16Array(await unpack(timeline.samples));
  for (let index = 1; index < samples.length; index += 1) samples[index] += samples[index - 1];
  let offset = 0;
  const shapes = timeline.shapeLengths.map((length) => {
    const values = samples.subarray(offset, (offset += length));
    let [low, high] = [0, 0];
    for (let index = 0; index < length; index += 1) {
      low = Math.min(low, values[index]);
      high = Math.max(high, values[index]);
    }
    return { values, low, high };
  });
  for (const lane of timeline.channels) {
    lane.curves = lane.curves.map(([item, shape, size, isReal, color]) => (
      { item: items[item], ...shapes[shape], step: size / FULL_SCALE, isReal, color }
    ));
  }
}

// Each pixel's column keeps its lowest and highest sample, so that thinning hides no peak.
function traceCurve(context, { values }, from, to, zero, gain) {
  const spacing = (to - from) / (values.length - 1);
  const first = Math.max(Math.floor(-from / spacing) - 1, 0);
  const last = Math.min(Math.ceil((view.width - from) / spacing) + 1, values.length - 1);
  const stride = Math.max(Math.floor(1 / spacing), 1);
  context.beginPath();
  context.moveTo(from + first * spacing, zero);
  for (let start = first; start <= last; start += stride) {
    let [low, high] = [start, start];
    for (let index = start + 1; index < start + stride && index <= last; index += 1) {
      if (values[index] < values[low]) low = index;
      if (values[index] > values[high]) high = index;
    }
    const [early, late] = low < high ? [low, high] : [high, low];
    context.lineTo(from + early * spacing, zero + gain * values[early]);
    if (late > early) context.lineTo(from + late * spacing, zero + gain * values[late]);
  }
  context.lineTo(from + last * spacing, zero);
}

function paintCurves(context, lane, top, bottom) {
  const zero = (top + bottom) / 2;
  for (const curve of lane.curves) {
    if (!isInView(curve.item)) continue;
    const [from, to] = [pixelOf(curve.item.start), pixelOf(curve.item.end)];
    const gain = ((top - zero) * curve.step) / (lane.peak || 1);
    context.fillStyle = context.strokeStyle = curve.color;
    context.globalAlpha = 0.4;
    if (to - from < BAR_PIXELS) {
      context.fillRect(from, zero + gain * curve.low, Math.max(to - from, 1), gain * (curve.high - curve.low));
      continue;
    }
    traceCurve(context, curve, from, to, zero, gain);
    if (curve.isReal && to - from > FILLED_PIXELS) context.fill();
    context.globalAlpha = 1;
    context.stroke();
  }
  context.globalAlpha = 1;
}

// The stored sample of `item` that is nearest to `place`. Nothing is interpolated, so the values are exact.
function readChannel(lane, item, place) {
  const curves = lane.curves.filter((curve) => curve.item === item);
  if (!curves.length) return null;
  const steps = curves[0].values.length - 1;
  const index = clamp(Math.round(((place - item.start) / (item.end - item.start)) * steps), 0, steps);
  const peak = Math.max(...curves.map((curve) => Math.abs(curve.step) * FULL_SCALE)) || 1;
  const decimals = clamp(3 - Math.floor(Math.log10(peak)), 0, 12);
  const part = (isReal) => {
    const curve = curves.find((each) => each.isReal === isReal);
    return `${signed(curve ? curve.step * curve.values[index] : 0, decimals)} ${timeline.amplitudeUnit}`;
  };
  return {
    time: clockAt(item.start + (index / steps) * (item.end - item.start)),
    values: `I = ${part(true)}, Q = ${part(false)}`,
  };
}
