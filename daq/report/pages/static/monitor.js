// Keeps the page current, and says so plainly when it cannot.
// An update changes only what differs, so that it leaves a selection, a zoom and the slider alone.
"use strict";

const EVERY_MS = 2000;
const byId = (id) => document.getElementById(id);
const heading = () => byId("head").querySelector("h1").dataset;
const query = new URLSearchParams(location.search);
const slider = byId("slider");
const zooms = new Map(); // by a plot's title: the axis ranges that the reader has chosen
let heardAt = new Date();
let isSliding = false;
let asked = 0;
let timer;

class Refusal extends Error {}

// The "head" alone is quick. The whole page has head and body of one moment, so they cannot disagree.
async function fetchPage(part) {
  const url = `${document.body.dataset.source}?${query}&part=${part}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(part === "head" ? 10000 : 60000) });
  if (!response.ok) throw new Refusal((await response.json().catch(() => ({}))).error ?? response.statusText);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  let trouble = "";
  try {
    const head = await fetchPage("head");
    const isNew = head.querySelector("h1").dataset.version !== heading().version;
    const page = isNew ? await fetchPage("whole") : head;
    if (turn !== asked) return;
    updateChildren(byId("head"), isNew ? page.getElementById("head") : head.body);
    if (isNew) updateBody(page.getElementById("body"));
    heardAt = new Date();
    placeSlider();
  } catch (error) {
    if (turn !== asked) return;
    const what = error instanceof Refusal ? "The monitor cannot update this page" : "Connection lost";
    trouble = `${what} (${error.message}). What you see is from ${heardAt.toLocaleString()}.`;
  }
  if (byId("offline").textContent !== trouble) byId("offline").textContent = trouble;
  byId("offline").hidden = !trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
  const isAlarming = document.querySelector(".verdict.bad:not([hidden]), .verdict.warning");
  document.title = (isAlarming ? "⚠ " : "") + document.title.replace("⚠ ", "");
  timer = setTimeout(refresh, EVERY_MS);
}

// What tells a node from its neighbours, if anything does. A figure whose data have changed is another figure.
function keyOf(node) {
  if (node.nodeName === "FIGURE") return [...node.querySelectorAll(".plot")].map((plot) => plot.dataset.plot).join();
  if (["H2", "TR"].includes(node.nodeName)) return node.textContent;
  return node.id || node.dataset?.key;
}

function childrenOf(parent) {
  const hasWords = [...parent.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  return [...(hasWords ? parent.childNodes : parent.children)];
}

// Nodes that stay are never moved, since that would end a selection in them.
function updateChildren(parent, fresh) {
  const wanted = childrenOf(fresh);
  const keys = new Set(wanted.map(keyOf));
  const old = [];
  for (const node of childrenOf(parent)) {
    if (keyOf(node) && !keys.has(keyOf(node))) discard(node);
    else old.push(node);
  }
  for (const node of wanted) {
    const key = keyOf(node);
    const place = key ? old.findIndex((each) => keyOf(each) === key) : 0;
    if (old[place]?.nodeName === node.nodeName && keyOf(old[place]) === key) {
      old.splice(0, place).forEach(discard);
      update(old.shift(), node);
    } else {
      parent.insertBefore(node, old[0] ?? null);
    }
  }
  old.forEach(discard);
}

function update(node, fresh) {
  if (node.nodeName === "FIGURE" || node.isEqualNode(fresh)) return;
  if (node.nodeType === Node.TEXT_NODE) return updateText(node, fresh.data);
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) node.setAttribute(name, value);
  updateChildren(node, fresh);
}

// Only the letters between the common start and the common end are replaced.
function updateText(node, text) {
  const shorter = Math.min(node.length, text.length);
  let [start, end] = [0, 0];
  while (start < shorter && node.data[start] === text[start]) start++;
  while (start + end < shorter && node.data.at(-1 - end) === text.at(-1 - end)) end++;
  node.replaceData(start, node.length - start - end, text.slice(start, text.length - end));
}

function discard(node) {
  node.querySelectorAll?.(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  node.remove();
}

function updateBody(fresh) {
  const nameOf = (entry) => `${entry.closest("figure").querySelector(".plot").dataset.title}: ${entry.dataset.series}`;
  const hiddenSeries = new Set([...document.querySelectorAll(".legend .hidden")].map(nameOf));
  updateChildren(byId("body"), fresh);
  for (const figure of byId("body").querySelectorAll("figure:has(.plot:not(.js-plotly-plot))")) {
    drawPlots(figure);
    figure.querySelectorAll(".plot").forEach(keepZoom);
    for (const entry of figure.querySelectorAll(".legend li")) if (hiddenSeries.has(nameOf(entry))) entry.click();
  }
}

// Plotly reports a zoom as "xaxis.range[0]" and the like, and a return to the whole plot in other words.
function keepZoom(plot) {
  const { title } = plot.dataset;
  if (zooms.has(title)) Plotly.relayout(plot, zooms.get(title));
  plot.on("plotly_relayout", (change) => {
    const names = Object.keys(change);
    if (names.some((name) => name.endsWith("]"))) zooms.set(title, { ...zooms.get(title), ...change });
    else if (names.some((name) => name.endsWith("range"))) zooms.delete(title);
  });
}

// The slider tells which round the page shows, unless a finger is on it.
function placeSlider() {
  if (!slider || isSliding) return;
  slider.max = Math.max(heading().rounds - 1, 0);
  byId("shown").value = slider.value = heading().round;
  byId("travel").hidden = heading().rounds < 2;
}

function rewriteAddress() {
  history.replaceState(null, "", location.pathname + (query.size ? `?${query}` : ""));
}

function travel(round) {
  if (round === null) query.delete("round");
  else query.set("round", round);
  rewriteAddress();
  refresh();
}

// The newer navigator.clipboard is missing on a plain http:// address of another computer.
document.addEventListener("click", ({ target }) => {
  if (!target.matches("button.copy")) return;
  getSelection().selectAllChildren(target.previousElementSibling);
  document.execCommand("copy");
});

if (query.has("token")) {
  query.delete("token"); // a cookie holds it now
  rewriteAddress();
}
if (slider) {
  slider.disabled = false; // until now, nothing would have followed it
  slider.onpointerdown = () => (isSliding = true);
  for (const end of ["pointerup", "touchend"]) addEventListener(end, () => (isSliding = false));
  slider.oninput = () => (byId("shown").value = slider.value);
  slider.onchange = () => travel(slider.value === slider.max ? null : slider.value);
  byId("latest").onclick = () => travel(null);
}
document.querySelectorAll(".plot").forEach(keepZoom);
// This also comes after Back, when a browser brings the page out of its memory.
addEventListener("pageshow", () => {
  placeSlider();
  refresh();
});
