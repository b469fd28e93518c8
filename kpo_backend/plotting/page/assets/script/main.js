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
