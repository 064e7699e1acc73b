const PARTS = 1e5, INK = "#5a6675", BLUE = "#0072b2", ORANGE = "#d98e04", GAP = "#f2b8b2";

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// A drawing surface of a fixed logical size, sharp on any screen.
function surface(id, width, height) {
  const canvas = document.getElementById(id);
  [canvas.width, canvas.height] = [2 * width, 2 * height];
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", textAlign: "center" });
  return pen;
}

function drawPicture({ tiles, lines, labels }) {
  const [width, height] = [1126, 380], pen = surface("shape", width, height);
  const across = x => x / PARTS * width, down = y => y / PARTS * height;
  pen.strokeStyle = INK;
  pen.beginPath();
  for (const [x0, y0, x1, y1] of lines) {
    pen.moveTo(across(x0), down(y0));
    pen.lineTo(across(x1), down(y1));
  }
  pen.stroke();
  for (const [place, shade, label] of tiles) {
    const [x, y, w, h] = [across(place[0]), down(place[1]), across(place[2]), down(place[3])];
    const seam = w > 4 ? 1 : 0;
    pen.fillStyle = "#fff";
    if (seam) pen.fillRect(x, y, w, h);
    pen.fillStyle = shade === -2 ? GAP : shade === -1 ? ORANGE : `hsl(202 70% ${62 - 0.34 * shade}%)`;
    pen.fillRect(x, y, Math.max(w - seam, 0.5), h - (h > 4 ? 1 : 0));
    pen.fillStyle = "#fff";
    pen.fillText(label, x + w / 2, y + h / 2);
  }
  pen.fillStyle = INK;
  for (const [[x, y], words] of labels) pen.fillText(words, across(x), down(y));
}

function showFrames() {
  const [slider, button] = ["moment", "play"].map(id => document.getElementById(id));
  const show = () => {
    const frame = run.frames[slider.value];
    drawPicture(frame);
    const fault = run.marks.find(([start, end]) => start <= frame.seconds && frame.seconds < end);
    const clock = `${Math.floor(frame.seconds / 60)}:${String(frame.seconds % 60).padStart(2, "0")}`;
    document.getElementById("caption").textContent = `${clock}${fault ? `, ${fault[2]}` : ""}: ${counted(frame.peers, "peer")}, ${frame.caption}`;
  };
  let timer = null;
  const stop = () => { clearInterval(timer); timer = null; button.textContent = "Play"; };
  button.onclick = () => {
    if (timer) return stop();
    if (slider.value === slider.max) slider.value = 0;
    button.textContent = "Stop";
    timer = setInterval(() => { slider.stepUp(); show(); if (slider.value === slider.max) stop(); }, 250);
  };
  slider.max = run.frames.length - 1;
  // A link ending in #400 opens at that second.
  const wanted = run.frames.findIndex(frame => frame.seconds >= Number(location.hash.slice(1) || Infinity));
  slider.value = wanted < 0 ? slider.max : wanted;
  slider.oninput = show;
  show();
}

function drawRoute({ stops, direct }) {
  const pen = surface("route", 560, 220), total = stops.at(-1)[1];
  const x = ms => 44 + 440 * ms / Math.max(total, direct, 1), y = at => 22 + 140 * at / (stops.length - 1);
  const line = (points, colour, dashes) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: 2 });
    pen.setLineDash(dashes);
    pen.beginPath();
    points.forEach(point => pen.lineTo(...point));
    pen.stroke();
  };
  line(stops.map(([, ms], at) => [x(ms), y(at)]), BLUE, []);
  line([[x(0), 196], [x(direct), 196]], ORANGE, [5, 4]);
  pen.textAlign = "left";
  stops.forEach(([peer, ms], at) => {
    pen.fillStyle = BLUE;
    pen.beginPath();
    pen.arc(x(ms), y(at), 5, 0, 7);
    pen.fill();
    pen.fillStyle = INK;
    pen.textAlign = x(ms) > 430 ? "right" : "left";
    pen.fillText(`peer ${peer}, ${ms.toFixed(0)} ms`, x(ms) + (x(ms) > 430 ? -10 : 10), y(at) + (x(ms) > 430 ? 12 : -9));
  });
  pen.textAlign = "left";
  pen.fillText(`directly: ${direct.toFixed(0)} ms`, x(0), 210);
}

function drawTree(sends) {
  const root = sends[0][0], children = new Map([[root, []]]), place = new Map();
  for (const [from, to] of sends) {
    if (!children.has(to) && children.has(from)) children.set(to, []).get(from).push(to);
  }
  // Without recursion, since a chain may be as long as the network.
  const order = [];
  for (const open = [[root, 0]]; open.length;) {
    const [peer, depth] = open.pop();
    order.push([peer, depth]);
    children.get(peer).forEach(child => open.push([child, depth + 1]));
  }
  let leaves = 0, deepest = 1;
  for (const [peer, depth] of order.reverse()) {
    const below = children.get(peer).map(child => place.get(child)[0]);
    const size = children.get(peer).reduce((sum, child) => sum + place.get(child)[2], 1);
    place.set(peer, [below.length ? (below[0] + below.at(-1)) / 2 : leaves++, depth, size]);
    deepest = Math.max(deepest, depth);
  }
  const pen = surface("tree", 560, 220), at = peer => [24 + 530 * (place.get(peer)[0] + 0.5) / leaves, 8 + 204 * place.get(peer)[1] / deepest];
  Object.assign(pen, { strokeStyle: BLUE, fillStyle: INK });
  for (const [peer, below] of children) {
    for (const child of below) {
      pen.lineWidth = Math.min(1.5, 12 * Math.sqrt(place.get(child)[2] / place.size));
      pen.beginPath();
      pen.moveTo(...at(peer));
      pen.lineTo(...at(child));
      pen.stroke();
    }
  }
  for (let depth = 0; depth <= deepest; depth += Math.ceil(deepest / 12)) pen.fillText(depth, 9, 8 + 204 * depth / deepest);
}

if (run.frames.length) showFrames();
if (run.route) drawRoute(run.route);
if (run.tree.length) drawTree(run.tree);
