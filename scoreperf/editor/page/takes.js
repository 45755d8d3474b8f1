/**
 * Another take of some bars, beside the old one. The new take is an ordinary edit and the old one
 * its undo, so whichever is being heard is also the one on disk.
 */

/** @import { Patch, Take } from "./take.js" */
/** @import { Transport } from "./transport.js" */
import { button, element, input, notify, request, select, setPressed, setText } from "./dom.js";

/** @typedef {{bars: [number, number], old: Take, fresh: Take, isNew: boolean, revision: number}} Comparison */

const ASPECTS = ["timing", "dynamics", "articulation"];
const SLIDERS = ["expression", ...ASPECTS, "variety", "tempo"];

/** @param {string} name */
const slider = (name) => input(`take-${name}`);
/** @param {[number, number]} bars */
const named = ([first, last]) => (first === last ? `bar ${first}` : `bars ${first}–${last}`);

export class Takes {
  /** @type {?Comparison} */
  #comparison = null;
  #isWorking = false;
  /** A seed that the user typed is used as it is; any other is counted on. */
  #isSeedTyped = false;

  /** @param {Transport} transport */
  constructor(transport) {
    const { view } = transport;
    this.transport = transport;
    this.view = view;
    this.store = view.store;
    this.#setUpControls();
    button("take").addEventListener("click", () => this.another());
    button("hear-old").addEventListener("click", () => this.#hear(false));
    button("hear-new").addEventListener("click", () => this.#hear(true));
    button("keep-old").addEventListener("click", () => this.#keep(false));
    button("keep-new").addEventListener("click", () => this.#keep(true));
  }

  #setUpControls() {
    const { controls, styles, hasScore } = this.store.piece;
    for (const style of styles) select("take-style").add(new Option(style));
    select("take-style").value = String(controls.style);
    select("take-pedal").value = String(controls.pedal);
    input("take-seed").value = String(controls.seed);
    element("no-score").hidden = hasScore;
    const showValues = () => {
      for (const name of SLIDERS)
        setText(`take-${name}-value`, slider(name).valueAsNumber.toFixed(2));
    };
    for (const name of SLIDERS) {
      slider(name).value = name === "tempo" ? "1" : String(controls[name]);
      slider(name).addEventListener("input", () => {
        for (const own of name === "expression" ? ASPECTS : [])
          slider(own).value = slider(name).value;
        showValues();
      });
    }
    input("take-seed").addEventListener("input", () => {
      this.#isSeedTyped = true;
    });
    showValues();
  }

  async another() {
    const { store, view } = this;
    const bars = view.touchedBars;
    if (!bars || this.#isWorking) return;
    const seed = (input("take-seed").valueAsNumber || 0) + (this.#isSeedTyped ? 0 : 1);
    input("take-seed").value = String(seed);
    this.#isSeedTyped = false;
    this.#isWorking = true;
    if (String(this.#comparison?.bars) === String(bars)) this.#choose(false);
    this.#close();
    try {
      await store.settled();
      const { revision, take: old } = store;
      const response = await request("take", {
        ...Object.fromEntries(SLIDERS.map((name) => [name, slider(name).valueAsNumber])),
        ...{ style: select("take-style").value, pedal: select("take-pedal").value, seed },
        ...{ revision, first: bars[0], last: bars[1] },
      });
      /** @type {{patch: Patch, remark: string}} */
      const { patch, remark } = await response.json();
      if (revision !== store.revision)
        return notify("The take was dropped, since you edited meanwhile.");
      store.edit(`take of ${named(bars)}`, patch);
      if (store.take === old) return notify("This take is the same as the old one.");
      this.#comparison = { bars, old, fresh: store.take, isNew: true, revision: store.revision };
      view.selectBars(bars);
      if (remark) notify(`Notes ${remark}.`);
    } catch (error) {
      notify(error);
    } finally {
      this.#isWorking = false;
      view.changed();
    }
  }

  /** Switch between the two. */
  flip() {
    if (this.#comparison) this.#choose(!this.#comparison.isNew);
  }

  /** @param {boolean} isNew */
  #choose(isNew) {
    const comparison = this.#comparison;
    if (comparison?.revision !== this.store.revision || comparison.isNew === isNew) return;
    this.store.travel(isNew ? "redo" : "undo");
    Object.assign(comparison, { isNew, revision: this.store.revision });
    void this.store.settled().then(() => this.view.selectBars(comparison.bars));
  }

  /** @param {boolean} isNew */
  async #hear(isNew) {
    const { view, transport } = this;
    const first = this.#comparison?.bars[0] ?? 1;
    this.#choose(isNew);
    await this.store.settled();
    view.moveCursor(view.barsQ[first - 1]);
    if (!transport.isPlaying) transport.play();
  }

  /** @param {boolean} isNew */
  #keep(isNew) {
    this.#choose(isNew);
    this.#close();
  }

  #close() {
    this.#comparison = null;
    this.view.changed();
  }

  show() {
    // Any other edit settles the comparison.
    if (this.#comparison?.revision !== this.store.revision) this.#comparison = null;
    const [comparison, bars] = [this.#comparison, this.view.touchedBars];
    button("take").disabled = !bars || this.#isWorking;
    const ready = bars ? `New take of ${named(bars)}` : "Select bars for a new take";
    setText("take", this.#isWorking ? "Playing it anew…" : ready);
    element("comparison").hidden = !comparison;
    this.view.ghost = comparison && (comparison.isNew ? comparison.old : comparison.fresh);
    if (!comparison) return;
    setText("compared", `Compare ${named(comparison.bars)}`);
    setPressed("hear-old", !comparison.isNew);
    setPressed("hear-new", comparison.isNew);
  }
}
