/** The listening test's page. It knows the two versions only as A and B. */

import { button, element, find, input, notify, request, setText } from "./dom.js";

/**
 * @typedef {{folder: string, other: string, wins: number, losses: number, ties: number,
 *   rate: ?number, low: number, high: number}} WinRate
 * @typedef {{done: number, total: number, trial?: string, results?: WinRate[]}} Progress
 */

const CHOICES = ["a", "tie", "b"];
const LEAST_HEARD_S = 10; // of each version before a choice, or most of a shorter one
const MOST_OF_IT = 0.8;
const players = { a: find("a", HTMLAudioElement), b: find("b", HTMLAudioElement) };
let trial = "";

/** @param {"welcome" | "trial" | "results"} shown */
function showSection(shown) {
  for (const id of ["welcome", "trial", "results"]) element(id).hidden = id !== shown;
}

/** How much more of a version must be heard. Skipping ahead does not count. @param {HTMLAudioElement} player */
function missingS({ played, duration }) {
  let heardS = 0;
  for (let index = 0; index < played.length; index++)
    heardS += played.end(index) - played.start(index);
  return Math.min(LEAST_HEARD_S, MOST_OF_IT * (duration || Number.POSITIVE_INFINITY)) - heardS;
}

function showChoices() {
  const wanted = Object.entries(players)
    .filter(([, player]) => missingS(player) > 0)
    .map(([side, player]) => `${Math.ceil(missingS(player))} s more of ${side.toUpperCase()}`);
  const isReady = Boolean(trial) && !wanted.length;
  for (const choice of CHOICES) button(`choose-${choice}`).disabled = !isReady;
  const task = isReady ? "Which do you prefer?" : `Hear ${wanted.join(" and ")}, then choose.`;
  setText("task", trial ? task : "Preparing the next pair…");
}

async function next() {
  const listener = input("listener").value;
  trial = "";
  showChoices();
  for (const player of Object.values(players)) {
    URL.revokeObjectURL(player.src);
    player.removeAttribute("src");
    player.load();
  }
  /** @type {Progress} */
  const { done, total, trial: key, results } = await (await request("trial", { listener })).json();
  sessionStorage.setItem("listener", listener);
  if (results) return showResults(results);
  showSection("trial");
  setText("count", `Pair ${done + 1} of ${total}`);
  Object.assign(find("progress", HTMLProgressElement), { value: done, max: total });
  for (const [side, player] of Object.entries(players)) {
    player.src = URL.createObjectURL(await (await request("sound", { trial: key, side })).blob());
  }
  trial = key ?? "";
  showChoices();
}

/** @param {string} choice */
async function answer(choice) {
  const answered = trial;
  trial = "";
  showChoices();
  await request("answer", { trial: answered, choice }).catch(notify);
  await next();
}

/** @param {WinRate[]} results */
function showResults(results) {
  /** @param {number} share */
  const percent = (share) => `${Math.round(100 * share)}%`;
  const body = find("rates", HTMLTableSectionElement);
  body.replaceChildren();
  for (const { folder, other, wins, losses, ties, rate, low, high } of results) {
    const row = body.insertRow();
    const figures =
      rate === null ? ["–", "–"] : [percent(rate), `${percent(low)} to ${percent(high)}`];
    for (const text of [folder, other, ...figures, `${wins} / ${losses} / ${ties}`]) {
      row.insertCell().textContent = text;
    }
  }
  showSection("results");
}

for (const player of Object.values(players)) {
  player.addEventListener("playing", () => {
    for (const other of Object.values(players)) if (other !== player) other.pause();
  });
  for (const type of ["timeupdate", "durationchange"]) player.addEventListener(type, showChoices);
}
for (const choice of CHOICES) {
  button(`choose-${choice}`).addEventListener("click", () => answer(choice).catch(notify));
}
element("start").addEventListener("submit", (event) => {
  event.preventDefault();
  next().catch(notify);
});
button("again").addEventListener("click", () => {
  sessionStorage.removeItem("listener");
  input("listener").value = "";
  showSection("welcome");
});
addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (!trial || ctrlKey || metaKey) return;
  if (key === "a" || key === "b") {
    if (players[key].paused) void players[key].play();
    else players[key].pause();
  }
  const choice = CHOICES[Number(key) - 1];
  if (choice) button(`choose-${choice}`).click();
});

const returning = sessionStorage.getItem("listener");
if (returning !== null) {
  input("listener").value = returning;
  next().catch(notify);
}
