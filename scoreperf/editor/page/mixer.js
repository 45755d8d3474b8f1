/** Tracks, and what they are heard on. Event: "change", when the sound has become another. */

/** @import { View } from "./view.js" */
import { trackPalette } from "./colours.js";
import { element, fill, input, make, notify, request, select } from "./dom.js";

const ASK_FOR_MIDI = "ask";
// Firefox refuses in the same way when there is no device as when the user says no.
const NO_MIDI = "The browser offers no MIDI. Connect a device and restart it, or allow MIDI here.";

/** One that the menu lacks is added. @param {HTMLSelectElement} menu @param {number} amount */
function chooseAmount(menu, amount) {
  menu.value = String(amount);
  if (!menu.value) menu.add(new Option(`as given (${amount})`, String(amount), true, true));
}

export class Mixer extends EventTarget {
  /** @type {Set<number>} */
  muted = new Set();
  /** @type {Set<number>} */
  soloed = new Set();
  /** The user's own piano; null for the built-in sound. @type {?MIDIOutput} */
  output = null;
  /** @type {?MIDIAccess} */
  #midi = null;

  /** @param {View} view */
  constructor(view) {
    super();
    this.view = view;
    this.store = view.store;
    this.#setUpInstrument();
    element("output-row").hidden = !("requestMIDIAccess" in navigator);
    select("output").addEventListener("change", () => this.#chooseOutput());
    select("colour").addEventListener("change", () => {
      view.isColouredByTrack = select("colour").value === "track";
      view.changed();
    });
  }

  /** The tracks that are not heard. */
  get silent() {
    const all = this.store.status.tracks.map((_, track) => track);
    const { soloed, muted } = this;
    return all.filter((track) => (soloed.size ? !soloed.has(track) : muted.has(track)));
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
    this.view.changed();
  }

  #setUpInstrument() {
    const { instruments, instrument, reverb, hardness, hasHardness, tuningHz } = this.store.piece;
    const names = select("instrument");
    for (const name of instruments) names.add(new Option(name));
    names.value = instrument;
    chooseAmount(select("hall"), reverb);
    chooseAmount(select("hardness"), hardness);
    select("hardness").disabled = !hasHardness;
    input("tuning").value = String(tuningHz ?? "");
    for (const id of ["instrument", "hardness", "tuning", "hall"]) {
      element(id).addEventListener("change", () => this.#changeInstrument().catch(notify));
    }
  }

  async #changeInstrument() {
    const name = select("instrument").value;
    const tuning = input("tuning");
    if (!tuning.reportValidity()) return;
    notify(`Loading ${name}…`);
    const response = await request("instrument", {
      name,
      reverb: Number(select("hall").value),
      hardness: Number(select("hardness").value),
      tuningHz: tuning.value ? tuning.valueAsNumber : null,
    });
    select("hardness").disabled = !(await response.json()).hasHardness;
    notify("");
    this.#changed();
  }

  /** The browser asks the user before it names any device. */
  async #chooseOutput() {
    const menu = select("output");
    if (menu.value !== ASK_FOR_MIDI) return this.#listOutputs(menu.value);
    try {
      this.#midi = await navigator.requestMIDIAccess();
    } catch {
      menu.value = "";
      return notify(NO_MIDI);
    }
    this.#midi.addEventListener("statechange", () => this.#listOutputs(menu.value));
    const [first] = this.#midi.outputs.values();
    if (!first) notify("No MIDI device is connected. It will be listed once it is.");
    this.#listOutputs(first?.id ?? "");
  }

  /** @param {string} wanted */
  #listOutputs(wanted) {
    const menu = select("output");
    const ports = [...(this.#midi?.outputs.values() ?? [])].filter((p) => p.state === "connected");
    if (this.#midi) menu.length = 1;
    for (const { name, id } of ports) menu.add(new Option(name ?? id, id));
    const output = ports.find(({ id }) => id === wanted) ?? null;
    menu.value = output?.id ?? "";
    if (output === this.output) return;
    this.output = output;
    this.#changed();
  }

  show() {
    const { view, store } = this;
    view.silentTracks = new Set(this.silent);
    select("colour").value = view.isColouredByTrack ? "track" : "velocity";
    const rows = store.take.tracks.map((track) => ({
      track,
      name: store.status.tracks[track] || `Track ${track + 1}`,
    }));
    fill("tracks", rows, ({ track, name }) => {
      const label = make("button", name, { type: "button", title: "Select its notes" });
      label.style.setProperty("--ink", trackPalette(track).inks[127]);
      label.addEventListener("click", () => view.selectPart((note) => note.track === track));
      const row = make("li", "");
      row.append(label, this.#switch("muted", "Mute", track, name));
      row.append(this.#switch("soloed", "Solo", track, name));
      return row;
    });
  }

  /** @param {"muted" | "soloed"} set @param {string} word @param {number} track @param {string} name */
  #switch(set, word, track, name) {
    const toggle = make("button", word[0], { type: "button", ariaLabel: `${word} ${name}` });
    toggle.title = word;
    toggle.ariaPressed = String(this[set].has(track));
    toggle.addEventListener("click", () => {
      if (!this[set].delete(track)) this[set].add(track);
      toggle.ariaPressed = String(this[set].has(track));
      this.#changed();
    });
    return toggle;
  }
}
