// The feeder at one step. A strategy's arrays are [step][buses, then branches]: `levels` picks the colour, and
// `changes` adds up, step by step, to thousandths of a pu and to percent of loading.
(async () => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const [canvas, slider, choice] = ["map", "step", "strategy"].map(byId);
  const pen = canvas.getContext("2d");
  const buses = data.places.length;
  const elements = data.labels.length;
  const view = { zoom: 1, x: 0.5, y: data.height / 2 };
  let pointedAt = null;

  async function unpacked(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  }

  for (const strategy of Object.values(data.strategies)) {
    strategy.levels = new Uint8Array(await unpacked(strategy.levels));
    const values = (strategy.values = new Int16Array(await unpacked(strategy.changes)));
    for (let cell = elements; cell < values.length; cell++) values[cell] += values[cell - elements];
  }

  const chosen = () => data.strategies[choice.value];
  const atStep = (cells) => cells.subarray(slider.value * elements, (+slider.value + 1) * elements);
  const scale = () => (canvas.clientWidth - 40) * view.zoom;

  function stroke([from, to], points) {
    pen.beginPath();
    pen.moveTo(...points[from]);
    pen.lineTo(...points[to]);
    pen.stroke();
  }

  // Where each element is drawn: a transformer at its low side, and a line at its middle.
  function elementPoints() {
    const [size, width, height] = [scale(), canvas.clientWidth, canvas.clientHeight];
    const points = data.places.map(([x, y]) => [width / 2 + (x - view.x) * size, height / 2 - (y - view.y) * size]);
    for (const [from, to] of data.ends) points.push([0, 1].map((axis) => (points[from][axis] + points[to][axis]) / 2));
    for (const branch of data.transformers) points[buses + branch] = points[data.ends[branch][1]];
    return points;
  }

  function reading(element) {
    const value = atStep(chosen().values)[element];
    const state = element < buses ? `${(value / 1000).toFixed(3)} pu` : `${value}% loaded`;
    return `${data.labels[element]}: ${atStep(chosen().levels)[element] ? state : "no result"}`;
  }

  function draw() {
    canvas.style.height = `${Math.round((canvas.clientWidth - 40) * data.height) + 40}px`;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const points = elementPoints();
    const levels = atStep(chosen().levels);
    const width = Math.max(0.6, Math.min(3, scale() / Math.sqrt(buses) / 16));
    pen.lineWidth = width;
    pen.strokeStyle = "#aaa";
    for (const link of data.links) stroke(link, points);
    // The worse an element, the later it is drawn, so that nothing hides it.
    data.colours.forEach((colour, level) => {
      pen.strokeStyle = pen.fillStyle = colour;
      pen.lineWidth = level > 2 ? 1.8 * width : width;
      data.ends.forEach((ends, branch) => levels[buses + branch] === level && stroke(ends, points));
      for (let bus = 0; bus < buses; bus++) {
        if (levels[bus] !== level) continue;
        pen.beginPath();
        pen.arc(...points[bus], 1.6 * width, 0, 2 * Math.PI);
        pen.fill();
      }
    });
    pen.strokeStyle = "#000";
    pen.lineWidth = 1;
    const half = canvas.clientWidth < 500 ? 4 : 7;
    for (const branch of data.transformers) {
      const [x, y] = points[buses + branch];
      pen.fillStyle = data.colours[levels[buses + branch]];
      pen.fillRect(x - half, y - half, 2 * half, 2 * half);
      pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
    }
    const solved = levels.some(Boolean);
    const marked = pointedAt ?? chosen().worst_element[slider.value];
    if (solved) {
      pen.beginPath();
      pen.arc(...points[marked], 2 * half, 0, 2 * Math.PI);
      pen.stroke();
    }
    const text = pointedAt === null ? `The worst now is ${reading(marked)}` : reading(marked);
    byId("reading").textContent = solved ? text : "The power flow has no solution in this step.";
    byId("clock").textContent = data.times[slider.value];
  }

  function nearest(x, y) {
    const points = elementPoints();
    const distance = (element) => Math.hypot(points[element][0] - x, points[element][1] - y);
    const square = data.transformers.map((branch) => buses + branch).find((element) => distance(element) < 8);
    return square ?? points.reduce((best, _, element) => (distance(element) < distance(best) ? element : best), 0);
  }

  function move(right, up) {
    const free = (1 - 1 / view.zoom) / 2;
    const within = (value, length) => Math.max(length * (0.5 - free), Math.min(length * (0.5 + free), value));
    view.x = within(view.x + right, 1);
    view.y = within(view.y + up, data.height);
  }

  function zoom(factor) {
    view.zoom = Math.max(1, Math.min(64, view.zoom * factor));
    canvas.style.touchAction = view.zoom > 1 ? "none" : "auto";
    move(0, 0);
    draw();
  }

  function toWorstStep() {
    slider.value = chosen().worst_step;
    draw();
  }

  canvas.onpointermove = canvas.onpointerdown = (event) => {
    if (event.buttons) move(-event.movementX / scale(), event.movementY / scale());
    pointedAt = nearest(event.offsetX, event.offsetY);
    draw();
  };
  canvas.onmouseleave = slider.oninput = choice.onchange = () => {
    pointedAt = null;
    draw();
  };
  byId("zoom-in").onclick = () => zoom(2);
  byId("zoom-out").onclick = () => zoom(0.5);
  byId("to-worst").onclick = toWorstStep;
  addEventListener("resize", draw);
  toWorstStep();
})();
