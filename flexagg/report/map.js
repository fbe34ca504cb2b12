// The feeder at one step. Each strategy's values come as deflated bytes: [step][buses, then branches], 255 for none.
(async () => {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const [canvas, slider, choice, clock, hover] = ["map", "step", "strategy", "clock", "hover"].map((id) => document.getElementById(id));
  const values = {};
  for (const [name, packed] of Object.entries(data.values)) {
    const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    values[name] = new Uint8Array(await new Response(stream).arrayBuffer());
  }
  const pen = canvas.getContext("2d"), buses = data.x.length, width = buses + data.ends.length;
  const at = (bus) => [20 + data.x[bus] * (canvas.width - 40), canvas.height - 20 - data.y[bus] * (canvas.height - 40)];
  const row = () => values[choice.value].subarray(slider.value * width, (+slider.value + 1) * width);
  // A byte is the share of the way to the limit, in percent.
  const level = (byte) => (byte === 255 ? 0 : byte > 100 ? 4 : byte > 80 ? 3 : byte > 50 ? 2 : 1);
  const colours = ["#ddd", "#9bbdd4", "#0072B2", "#E69F00", "#a32e00"], thick = buses > 500 ? 1.5 : 4;

  function draw() {
    const now = row();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    colours.forEach((colour, shown) => {
      pen.strokeStyle = pen.fillStyle = colour;
      pen.lineWidth = thick * (shown > 2 ? 2 : 1);
      data.ends.forEach(([from, to], branch) => {
        if (level(now[buses + branch]) !== shown) return;
        pen.beginPath(); pen.moveTo(...at(from)); pen.lineTo(...at(to)); pen.stroke();
      });
      for (let bus = 0; bus < buses; bus++) {
        if (level(now[bus]) !== shown) continue;
        pen.beginPath(); pen.arc(...at(bus), thick * 1.6, 0, 7); pen.fill();
      }
    });
    for (const branch of data.transformers) {
      const [x, y] = at(data.ends[branch][1]);
      pen.fillStyle = colours[level(now[buses + branch])]; pen.strokeStyle = "#000"; pen.lineWidth = 2;
      pen.fillRect(x - 10, y - 10, 20, 20); pen.strokeRect(x - 10, y - 10, 20, 20);
    }
    clock.textContent = data.times[slider.value];
  }
  canvas.onpointermove = (event) => {
    const scale = canvas.width / canvas.clientWidth;
    const distances = data.x.map((_, bus) => Math.hypot(at(bus)[0] - event.offsetX * scale, at(bus)[1] - event.offsetY * scale));
    hover.textContent = data.labels[distances.indexOf(Math.min(...distances))];
  };
  slider.oninput = choice.onchange = draw;
  draw();
})();
