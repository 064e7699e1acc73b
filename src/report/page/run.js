/**
 * @typedef {[number, number]} Point
 * @typedef {[number, number, number, number]} Four
 *
 * @typedef {object} Frame The overlay's shape at one instant. Places are in `PARTS` of a side.
 * @property {number} seconds
 * @property {number} peers
 * @property {string} caption
 * @property {[cornerAndSize: Four, shade: number, label: string][]} tiles A shade is 0 to 100, -1 for an overlap or -2 for a gap.
 * @property {Four[]} lines
 * @property {[centre: Point, words: string][]} labels
 *
 * @typedef {object} Route
 * @property {[peer: number, ms: number][]} stops
 * @property {number} direct
 *
 * @typedef {object} Run What the page declares as `run`.
 * @property {Frame[]} frames
 * @property {Route | null} route
 * @property {[from: number, to: number][]} tree
 * @property {[start: number, end: number, fault: string][]} marks
 */

const PARTS = 1e5, INK = "#5a6675", BLUE = "#0072b2", ORANGE = "#d98e04", GAP = "#f2b8b2";

/** @type {(count: number, noun: string) => string} */
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/**
 * What must be there.
 * @template T
 * @param {T | null | undefined} value
 */
function sure(value) {
  if (value === null || value === undefined) throw new Error("the page lacks something that its script needs");
  return value;
}

/**
 * A drawing surface of a fixed logical size, sharp on any screen.
 * @param {string} id
 * @param {number} width
 * @param {number} height
 */
function surface(id, width, height) {
  const canvas = /** @type {HTMLCanvasElement} */ (document.getElementById(id));
  [canvas.width, canvas.height] = [2 * width, 2 * height];
  const pen = sure(canvas.getContext("2d"));
  pen.scale(2, 2);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", textAlign: "center" });
  return pen;
}

/** @param {Frame} frame */
function drawPicture({ tiles, lines, labels }) {
  const [width, height] = [1126, 380], pen = surface("shape", width, height);
  /** @param {number} x */
  const across = x => x / PARTS * width;
  /** @param {number} y */
  const down = y => y / PARTS * height;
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
  const slider = /** @type {HTMLInputElement} */ (document.getElementById("moment"));
  const [button, caption] = ["play", "caption"].map(id => sure(document.getElementById(id)));
  const show = () => {
    const frame = run.frames[slider.valueAsNumber];
    drawPicture(frame);
    const fault = run.marks.find(([start, end]) => start <= frame.seconds && frame.seconds < end);
    const clock = `${Math.floor(frame.seconds / 60)}:${String(frame.seconds % 60).padStart(2, "0")}`;
    caption.textContent = `${clock}${fault ? `, ${fault[2]}` : ""}: ${counted(frame.peers, "peer")}, ${frame.caption}`;
  };
  let timer = 0;
  const stop = () => { clearInterval(timer); timer = 0; button.textContent = "Play"; };
  button.onclick = () => {
    if (timer) return stop();
    if (slider.value === slider.max) slider.value = "0";
    button.textContent = "Stop";
    timer = setInterval(() => { slider.stepUp(); show(); if (slider.value === slider.max) stop(); }, 250);
  };
  slider.max = String(run.frames.length - 1);
  // A link ending in #400 opens at that second.
  const wanted = run.frames.findIndex(frame => frame.seconds >= Number(location.hash.slice(1) || Infinity));
  slider.value = wanted < 0 ? slider.max : String(wanted);
  slider.oninput = show;
  show();
}

/** @param {Route} route */
function drawRoute({ stops, direct }) {
  const pen = surface("route", 560, 220), total = sure(stops.at(-1))[1];
  /** @param {number} ms */
  const x = ms => 44 + 440 * ms / Math.max(total, direct, 1);
  /** @param {number} at */
  const y = at => 22 + 140 * at / (stops.length - 1);
  /** @type {(points: Point[], colour: string, dashes: number[]) => void} */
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

/** @param {Run["tree"]} sends */
function drawTree(sends) {
  const root = sends[0][0];
  /** @type {Map<number, number[]>} */
  const children = new Map([[root, []]]);
  for (const [from, to] of sends) {
    if (!children.has(to) && children.has(from)) sure(children.set(to, []).get(from)).push(to);
  }
  // Without recursion, since a chain may be as long as the network.
  const order = [];
  for (const open = [[root, 0]]; open.length;) {
    const [peer, depth] = sure(open.pop());
    order.push([peer, depth]);
    sure(children.get(peer)).forEach(child => open.push([child, depth + 1]));
  }
  /** @type {Map<number, {column: number, depth: number, size: number}>} */
  const places = new Map();
  /** @param {number} peer */
  const place = peer => sure(places.get(peer));
  let leaves = 0, deepest = 1;
  for (const [peer, depth] of order.reverse()) {
    const below = sure(children.get(peer)).map(place);
    const column = below.length ? (below[0].column + sure(below.at(-1)).column) / 2 : leaves++;
    places.set(peer, { column, depth, size: below.reduce((sum, child) => sum + child.size, 1) });
    deepest = Math.max(deepest, depth);
  }
  const pen = surface("tree", 560, 220);
  /** @type {(peer: number) => Point} */
  const at = peer => [24 + 530 * (place(peer).column + 0.5) / leaves, 8 + 204 * place(peer).depth / deepest];
  Object.assign(pen, { strokeStyle: BLUE, fillStyle: INK });
  for (const [peer, below] of children) {
    for (const child of below) {
      pen.lineWidth = Math.min(1.5, 12 * Math.sqrt(place(child).size / places.size));
      pen.beginPath();
      pen.moveTo(...at(peer));
      pen.lineTo(...at(child));
      pen.stroke();
    }
  }
  for (let depth = 0; depth <= deepest; depth += Math.ceil(deepest / 12)) pen.fillText(String(depth), 9, 8 + 204 * depth / deepest);
}

if (run.frames.length) showFrames();
if (run.route) drawRoute(run.route);
if (run.tree.length) drawTree(run.tree);
