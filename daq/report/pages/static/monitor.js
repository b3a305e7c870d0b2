// Keeps the page current, and says so plainly when it cannot.
"use strict";

const EVERY_MS = 2000;
const byId = (id) => document.getElementById(id);
const query = new URLSearchParams(location.search);
const heading = () => byId("head").querySelector("h1").dataset;
let drawnVersion = heading().version;
let shownHead = "";
let heardAt = new Date();
let asked = 0;
let timer;

async function fetchPart(part) {
  const url = `${document.body.dataset.source}?${query}&part=${part}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(part === "head" ? 10000 : 60000) });
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
  return response.text();
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  try {
    const head = await fetchPart("head");
    if (turn !== asked) return;
    if (head !== shownHead) byId("head").innerHTML = shownHead = head;
    [heardAt, byId("offline").hidden] = [new Date(), true];
    followRounds();
    const version = heading().version;
    if (version !== drawnVersion) {
      const body = await fetchPart("body");
      if (turn !== asked) return;
      byId("body").querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
      byId("body").innerHTML = body;
      drawPlots(byId("body"));
      drawnVersion = version;
    }
  } catch (error) {
    byId("offline").textContent =
      `Connection lost (${error.message}). What you see is from ${heardAt.toLocaleString()}.`;
    byId("offline").hidden = false;
  }
  document.body.classList.toggle("stale", !byId("offline").hidden);
  const trouble = document.querySelector(".verdict.bad:not([hidden])");
  document.title = (trouble ? "⚠ " : "") + document.title.replace("⚠ ", "");
  if (turn === asked) timer = setTimeout(refresh, EVERY_MS);
}

function followRounds() {
  const slider = byId("slider");
  if (!slider) return;
  slider.max = Math.max(heading().rounds - 1, 0);
  byId("travel").hidden = heading().rounds < 2;
  if (!query.has("round") && !slider.matches(":active")) byId("shown").value = slider.value = slider.max;
}

function travel(round) {
  if (round === null) query.delete("round");
  else query.set("round", round);
  history.replaceState(null, "", location.pathname + (query.size ? `?${query}` : ""));
  refresh();
}

if (query.has("token")) {
  query.delete("token"); // a cookie holds it now
  history.replaceState(null, "", location.pathname + (query.size ? `?${query}` : ""));
}
if (byId("slider")) {
  byId("slider").oninput = (event) => (byId("shown").value = event.target.value);
  byId("slider").onchange = ({ target }) => travel(target.value === target.max ? null : target.value);
  byId("latest").onclick = () => travel(null);
}
refresh();
