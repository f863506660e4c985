"use strict";
// Names reach the page only through textContent and fillText, so they stay text.
(async () => {
  const STROKED_EDGES = 20000; // more than this in view are plotted pixel by pixel
  const ARROWS = 90; // where edges are many, only this many of the heaviest get an arrow
  const ARROW_GAP = 26; // pixels that an arrow keeps to itself
  const OPAQUE_EDGES = 50; // in a dense graph on a full canvas; the rest fade by weight
  const FULL_CANVAS = 800; // pixels across at which lines have their full width
  const REACH = 12; // pixels within which the pointer finds a vertex
  const NUMBERED = 100; // districts in view that get their number
  const ARROW_AT = 0.65; // of the way along an edge
  const ARRAYS = ["x", "y", "source", "target", "label", "strength", "ownStrength", "oneWay", "bendX", "bendY", "bendStart"];
  const $ = (id) => document.getElementById(id);
  const data = JSON.parse($("data").textContent);

  // Unpacking

  async function inflate(text) {
    const raw = atob(text), bytes = new Uint8Array(raw.length);
    for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  const parse = async (text) => JSON.parse(new TextDecoder().decode(await inflate(text)));

  async function unpack(packed) {
    const scene = { ...packed, names: await parse(packed.names) };
    for (const key of ARRAYS.filter((key) => key in packed)) {
      const planes = await inflate(packed[key]), n = planes.length / 4;
      const values = (scene[key] = new Int32Array(n));
      for (let i = 0, sum = 0; i < n; i++) {
        sum += planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16) | (planes[3 * n + i] << 24);
        values[i] = sum;
      }
    }
    return scene;
  }

  const overview = data.overview && (await unpack(data.overview));
  const graph = data.graph ? await unpack(data.graph) : overview;
  const scene = overview || graph;
  const k = data.sizes.length;
  const largest = data.sizes.reduce((a, b) => Math.max(a, b));
  const descriptions = await parse(data.descriptions);
  const colourOf = (label) => data.colours[label < 0 ? k : label];
  const pixels = data.colours.map((hex) => {
    const rgb = parseInt(hex.slice(1), 16);
    return 0xff000000 | ((rgb & 255) << 16) | (rgb & 0xff00) | (rgb >> 16);
  });

  // Drawing

  const canvas = $("map"), pen = canvas.getContext("2d");
  const view = { scale: 1, x: 0, y: 0, home: 1 };
  const screenX = (v) => scene.x[v] * view.scale + view.x;
  const screenY = (v) => scene.y[v] * view.scale + view.y;
  const inView = new Int32Array(scene.label.length);
  let picked = null, marked = null, pending = false;
  const shownLabel = (p) => (picked === null || scene.label[p] === picked ? scene.label[p] : -1);

  const fullness = () => Math.min(canvas.clientWidth / FULL_CANVAS, 1);

  // Visit each straight piece of an edge, on the screen. A bend at -1 is a gap between its parts.
  function eachPiece(p, visit) {
    const { bendX, bendY, bendStart } = scene;
    if (!bendStart) return visit(screenX(scene.source[p]), screenY(scene.source[p]), screenX(scene.target[p]), screenY(scene.target[p]));
    for (let i = bendStart[p] + 1; i < bendStart[p + 1]; i++) {
      if (bendX[i - 1] < 0 || bendX[i] < 0) continue;
      visit(bendX[i - 1] * view.scale + view.x, bendY[i - 1] * view.scale + view.y, bendX[i] * view.scale + view.x, bendY[i] * view.scale + view.y);
    }
  }

  function fit() {
    const [left, top, right, bottom] = scene.frame;
    const room = Math.min(canvas.clientWidth / Math.max(right - left, 1), canvas.clientHeight / Math.max(bottom - top, 1));
    view.home = view.scale = (overview ? 0.78 : 0.88) * room;
    view.x = (canvas.clientWidth - (left + right) * view.scale) / 2;
    view.y = (canvas.clientHeight - (top + bottom) * view.scale) / 2;
    redraw();
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  function draw() {
    pending = false;
    const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
    canvas.width = Math.max(width * ratio, 1);
    canvas.height = Math.max(height * ratio, 1);
    let count = 0, isSeen;
    const look = (x0, y0, x1, y1) => {
      isSeen ||= Math.max(x0, x1) >= 0 && Math.min(x0, x1) <= width && Math.max(y0, y1) >= 0 && Math.min(y0, y1) <= height;
    };
    for (let p = 0; p < inView.length; p++) {
      if (scene.x[scene.source[p]] < 0 || scene.x[scene.target[p]] < 0) continue;
      isSeen = false;
      eachPiece(p, look);
      if (isSeen) inView[count++] = p;
    }
    const edges = inView.subarray(0, count);
    // Of too many edges, all are plotted, and the heavy ones in colour are then stroked over them.
    if (count > STROKED_EDGES) plot(edges, ratio);
    pen.scale(ratio, ratio);
    const isBold = (p) => shownLabel(p) >= 0 && (data.paths || scene.strength[p] > data.strengths / 2);
    const stroked = count > STROKED_EDGES ? edges.filter(isBold) : edges;
    if (stroked.length <= STROKED_EDGES) stroke(stroked, count);
    drawVertices(edges);
    if (scene.metres) drawScaleBar(width, height);
  }

  function plot(edges, ratio) {
    const image = pen.createImageData(canvas.width, canvas.height), { width, height } = image;
    const out = new Int32Array(image.data.buffer);
    let label;
    const paint = (x0, y0, x1, y1) => {
      const dx = (x1 - x0) * ratio, dy = (y1 - y0) * ratio;
      const steps = Math.min(Math.ceil(Math.max(Math.abs(dx), Math.abs(dy), 1)), 4096);
      for (let step = 0; step < steps; step++) {
        const x = Math.floor(x0 * ratio + (dx * step) / steps), y = Math.floor(y0 * ratio + (dy * step) / steps);
        if (x < 0 || x >= width || y < 0 || y >= height) continue;
        if (label >= 0 || !out[y * width + x]) out[y * width + x] = pixels[label < 0 ? k : label];
      }
    };
    for (const p of edges) {
      label = shownLabel(p);
      eachPiece(p, paint);
    }
    pen.putImageData(image, 0, 0);
  }

  // The grey edges go first, and then the others from light to heavy.
  function stroke(edges, nInView) {
    const scale = (picked !== null && scene.ownStrength) || scene.strength;
    const strength = (p) => (shownLabel(p) < 0 ? scene.strength : scale)[p] / data.strengths;
    const rank = (p) => (shownLabel(p) < 0 ? 0 : 2) + strength(p);
    const order = Array.from(edges).sort((p, q) => rank(p) - rank(q));
    const coloured = order.filter((p) => shownLabel(p) >= 0);
    const opaqueFrom = strength(coloured.slice(-Math.ceil(OPAQUE_EDGES * fullness() ** 2))[0]) || 1 / data.strengths;
    const faintest = Math.min(Math.max(200 / nInView, 0.04), 0.5);
    const widest = (scene.dense ? 3 : nInView < 300 ? 4.5 : nInView < 3000 ? 3 : 2) * Math.sqrt(fullness());
    const widthOf = (p) => (data.paths && shownLabel(p) >= 0 ? 3 : 0.5 + widest * strength(p));
    pen.lineCap = "round";
    for (const p of order) {
      const fade = scene.dense ? Math.min(Math.max((strength(p) / opaqueFrom) ** 2.5, faintest), 1) : 1;
      pen.globalAlpha = data.paths && shownLabel(p) >= 0 ? 1 : fade * (scene.dense && shownLabel(p) < 0 ? 0.3 : 1);
      pen.lineWidth = widthOf(p);
      pen.strokeStyle = colourOf(shownLabel(p));
      pen.beginPath();
      for (const { x, y, dx, dy } of course(p, pen.lineWidth)) {
        pen.moveTo(x, y);
        if (!scene.bendStart && scene.source[p] === scene.target[p]) pen.arc(x, y - 7, 7, Math.PI / 2, 2.5 * Math.PI);
        else pen.lineTo(x + dx, y + dy);
      }
      pen.stroke();
    }
    pen.globalAlpha = 1;
    drawArrows(coloured.filter(isOneWay).reverse(), widthOf, scene.dense || nInView > 1500);
  }

  const isOneWay = (p) => data.directed && !overview && (!scene.oneWay || scene.oneWay[p]);

  // An edge's pieces on the screen. Keeping to the right leaves room for the opposite direction.
  function course(p, width) {
    const pieces = [], aside = isOneWay(p) ? width / 2 + 0.3 : 0;
    eachPiece(p, (x0, y0, x1, y1) => {
      const dx = x1 - x0, dy = y1 - y0, length = Math.hypot(dx, dy), ux = dx / (length || 1), uy = dy / (length || 1);
      pieces.push({ x: x0 - uy * aside, y: y0 + ux * aside, dx, dy, ux, uy, length });
    });
    return pieces;
  }

  function drawArrows(heaviestFirst, widthOf, isCrowded) {
    const cells = new Set();
    for (const p of heaviestFirst.slice(0, scene.dense ? ARROWS * fullness() : undefined)) {
      const pieces = course(p, widthOf(p));
      if (!pieces.length) continue;
      const { x, y, dx, dy, ux, uy, length } = pieces.reduce((a, b) => (b.length > a.length ? b : a));
      const tipX = x + ARROW_AT * dx, tipY = y + ARROW_AT * dy, size = 6 + 1.8 * widthOf(p);
      const cell = `${Math.floor(tipX / ARROW_GAP)} ${Math.floor(tipY / ARROW_GAP)}`;
      if (!length || (isCrowded && cells.has(cell))) continue;
      if (isCrowded && cells.size >= ARROWS) break;
      cells.add(cell);
      pen.fillStyle = colourOf(shownLabel(p));
      pen.beginPath();
      pen.moveTo(tipX, tipY);
      for (const side of [0.45, -0.45]) pen.lineTo(tipX - size * (ux + side * uy), tipY - size * (uy - side * ux));
      pen.closePath();
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: 1.2 });
      pen.stroke();
      pen.fill();
    }
  }

  function disc(v, radius, fill, line = "#333", lineWidth = 1) {
    pen.beginPath();
    pen.arc(screenX(v), screenY(v), radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: fill, strokeStyle: line, lineWidth });
    pen.fill();
    pen.stroke();
  }

  const taken = []; // where names have been written

  function caption(v, above) {
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", fillStyle: "#1c2126", strokeStyle: "#fff", lineWidth: 3 });
    const text = scene.names[v].slice(0, 30), x = screenX(v), y = screenY(v) - above, half = pen.measureText(text).width / 2;
    if (taken.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 12)) return;
    taken.push({ x, y, half });
    for (const method of ["strokeText", "fillText"]) pen[method](text, x, y);
  }

  function drawVertices(edges) {
    const vertices = new Set();
    taken.length = 0;
    if (edges.length < 3000) for (const p of edges) vertices.add(scene.source[p]).add(scene.target[p]);
    for (let c = 0; overview && c < k; c++) {
      const radius = 6 + 16 * Math.sqrt(data.sizes[c] / largest);
      disc(c, radius, colourOf(picked === null || picked === c ? c : -1), "#fff");
      caption(c, radius + 5);
      vertices.delete(c);
    }
    if (vertices.size < 500) for (const v of vertices) disc(v, vertices.size < 100 ? 3.5 : 2, "#fff");
    const main = overview || scene.middles ? [] : picked === null ? scene.main : scene.mainOf[picked];
    if (!overview) drawDistricts();
    for (const v of main.filter((v) => scene.x[v] >= 0)) {
      disc(v, 3, "#fff");
      caption(v, 7);
    }
    const isRawId = (v) => scene.middles && /^\d+$/.test(scene.names[v]); // it could pass for a district's number
    if (vertices.size < 90 * fullness() ** 2) for (const v of vertices) if (!main.includes(v) && !isRawId(v)) caption(v, 7);
    if (marked !== null) disc(marked, 10, "#0000", "#d11", 2.5);
  }

  // Each depot is a square. A district has its number above that, or else in its middle.
  function drawDistricts() {
    const isShown = (v, c) => v >= 0 && scene.x[v] >= 0 && (picked === null || picked === c);
    const box = (v, above, width, height, style) => {
      Object.assign(pen, { lineWidth: 2, ...style });
      for (const method of ["fillRect", "strokeRect"]) pen[method](screenX(v) - width / 2, screenY(v) - above - height / 2, width, height);
    };
    pen.save();
    Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    const above = scene.depots.length ? 17 : 0;
    (above ? scene.depots : scene.middles || []).forEach((v, c) => {
      if (!isShown(v, c) || (picked === null && k > NUMBERED * (view.scale / view.home) ** 2)) return;
      box(v, above, pen.measureText(c).width + 10, 18, { fillStyle: "#fff", strokeStyle: colourOf(c) });
      pen.fillStyle = "#1c2126";
      pen.fillText(c, screenX(v), screenY(v) - above + 1);
    });
    scene.depots.forEach((v, c) => isShown(v, c) && box(v, 0, 10, 10, { fillStyle: colourOf(c), strokeStyle: "#000" }));
    pen.restore();
  }

  // The longest bar of 1, 2 or 5 times a power of ten metres that fits a fifth of the width.
  function drawScaleBar(width, height) {
    const metresPerPixel = scene.metres / view.scale, most = (metresPerPixel * width) / 5;
    const power = 10 ** Math.floor(Math.log10(most)), metres = power * ([5, 2].find((step) => step * power <= most) || 1);
    const length = metres / metresPerPixel, x = width - 16 - length, y = height - 16;
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", fillStyle: "#1c2126", strokeStyle: "#fff", lineWidth: 3 });
    pen.fillRect(x, y, length, 3);
    const text = metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`;
    for (const method of ["strokeText", "fillText"]) pen[method](text, x + length / 2, y - 5);
  }

  // Asking

  function clustersOf(v, within) {
    const counts = new Map();
    for (let p = 0; p < within.label.length; p++) {
      if (within.source[p] === v || within.target[p] === v) counts.set(within.label[p], (counts.get(within.label[p]) || 0) + 1);
    }
    return [...counts].sort((a, b) => b[1] - a[1]);
  }

  const edgeCount = (n) => `${n.toLocaleString("en")} edge${n === 1 ? "" : "s"}`;
  const describe = ([label, n]) => (label < 0 ? `no ${data.noun}` : `${data.noun} ${label}`) + (graph === overview ? "" : `: ${edgeCount(n)}`);

  function nearest(event) {
    let best = null, least = REACH * REACH;
    for (let v = 0; v < scene.x.length; v++) {
      const distance = (screenX(v) - event.offsetX) ** 2 + (screenY(v) - event.offsetY) ** 2;
      if (distance < least && scene.x[v] >= 0) [best, least] = [v, distance];
    }
    return best;
  }

  function hover(event) {
    const v = nearest(event), tip = $("tooltip");
    tip.hidden = v === null;
    if (v === null) return;
    const own = graph === scene ? v : graph.names.indexOf(scene.names[v]);
    const lines = overview && v < k ? [edgeCount(data.sizes[v])] : clustersOf(own, graph).slice(0, 8).map(describe);
    tip.textContent = [scene.names[v], ...lines].join("\n");
    tip.style.left = `${Math.min(event.offsetX + 14, canvas.clientWidth - tip.offsetWidth)}px`;
    tip.style.top = `${Math.min(event.offsetY + 14, canvas.clientHeight - tip.offsetHeight)}px`;
  }

  function pick(cluster) {
    picked = cluster === picked || cluster < 0 ? null : cluster;
    for (const row of document.querySelectorAll("tr[data-cluster]")) row.classList.toggle("picked", +row.dataset.cluster === picked);
    const all = overview ? "Clusters, and the vertices that couple most of them" : `All ${data.noun}s`;
    $("status").textContent = picked === null ? all : `${picked}: ${descriptions[picked]}`;
    redraw();
  }

  function mark(v) {
    const own = graph === scene ? v : scene.names.indexOf(graph.names[v], k);
    marked = own < 0 || scene.x[own] < 0 ? null : own;
    if (marked !== null && !overview) {
      view.scale = Math.max(view.scale, view.home * Math.max(1, Math.sqrt(scene.x.length) / 25));
      view.x = canvas.clientWidth / 2 - scene.x[marked] * view.scale;
      view.y = canvas.clientHeight / 2 - scene.y[marked] * view.scale;
    }
    redraw();
  }

  function button(text, action, colour) {
    const element = Object.assign(document.createElement("button"), { textContent: text, onclick: action });
    if (colour) element.style.borderLeft = `6px solid ${colour}`;
    else element.style.fontWeight = "600";
    return element;
  }

  function search() {
    const query = $("search").value.trim(), lower = query.toLowerCase(), exact = graph.names.indexOf(query);
    const found = query && exact >= 0 ? [exact] : [];
    for (let v = 0; query && found.length < 6 && v < graph.names.length; v++) {
      if (v !== exact && graph.names[v].toLowerCase().includes(lower)) found.push(v);
    }
    $("found").replaceChildren(...found.map((v) => {
      const item = document.createElement("li");
      item.append(button(graph.names[v], () => mark(v)));
      item.append(...clustersOf(v, graph).map((entry) => button(describe(entry), () => pick(entry[0]), colourOf(entry[0]))));
      return item;
    }));
    if (query && !found.length) $("found").textContent = graph === overview ? "Only the vertices drawn can be searched in a graph this large." : "No such vertex.";
    marked = null;
    if (found.length) mark(found[0]);
    else redraw();
  }

  // Input

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    factor = Math.min(Math.max(view.scale * factor, view.home / 4), view.home * 4096) / view.scale;
    Object.assign(view, { scale: view.scale * factor, x: x + (view.x - x) * factor, y: y + (view.y - y) * factor });
    redraw();
  }

  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { x: event.offsetX, y: event.offsetY, travelled: 0 };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!drag) return hover(event);
    const dx = event.offsetX - drag.x, dy = event.offsetY - drag.y;
    drag = { x: event.offsetX, y: event.offsetY, travelled: drag.travelled + Math.hypot(dx, dy) };
    view.x += dx;
    view.y += dy;
    redraw();
  };
  canvas.onpointerup = (event) => {
    const v = drag && drag.travelled < 4 ? nearest(event) : null;
    if (v !== null) pick(overview && v < k ? v : (clustersOf(v, scene)[0] || [-1])[0]);
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);
  canvas.onpointerleave = () => ($("tooltip").hidden = true);
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
  }, { passive: false });
  for (const row of document.querySelectorAll("tr[data-cluster]")) {
    row.onclick = () => pick(+row.dataset.cluster);
    row.onkeydown = (event) => event.key === "Enter" && row.click();
  }
  $("zoom-in").onclick = () => zoom(1.6);
  $("zoom-out").onclick = () => zoom(1 / 1.6);
  $("reset").onclick = () => {
    pick(-1);
    fit();
  };
  $("search").oninput = search;
  addEventListener("resize", fit);
  $("reset").click();
  requestAnimationFrame(() => (document.body.dataset.ready = "true"));
})();
