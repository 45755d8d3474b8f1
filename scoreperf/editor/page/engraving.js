/** The engraved score: its systems, and which note head is which note of the performance. */

/** @import { View } from "./view.js" */
import { make } from "./dom.js";

/**
 * @typedef {{svg: string, aspect: number, bars: number[]}} System Its bars are measures.
 * @typedef {[id: number, head: number, writtenQ: number]} Link
 * @typedef {{key: string, systems: ?System[], measures: number[], notes: Link[],
 *   same: [head: number, other: number][]}} Answer
 *   A measure is a bar on the page, which repeats play several times. `same` pairs the end of a
 *   tie, or one head of a unison, with the head that is played.
 */

/**
 * @template K, V
 * @param {Map<K, V[]>} lists @param {K} key @param {V} value
 */
function append(lists, key, value) {
  if (!lists.get(key)?.push(value)) lists.set(key, [value]);
}

export class Links {
  /** @type {Map<number, Link>} */
  #byId = new Map();
  /** @type {Map<number, Link[]>} */
  #byHead = new Map();
  /** @type {Map<number, Link[]>} */
  byBar = new Map();
  /** @type {Map<number, number>} */
  #same = new Map();

  /** @param {View} view @param {Pick<Answer, "measures" | "notes" | "same">} answer */
  constructor(view, { measures, notes, same }) {
    this.view = view;
    this.measures = measures;
    this.#same = new Map(same);
    for (const link of notes) {
      this.#byId.set(link[0], link);
      append(this.#byHead, link[1], link);
      append(this.byBar, this.barOf(link), link);
    }
  }

  /** @param {Link} link */
  barOf([, , writtenQ]) {
    return this.view.barAt(writtenQ + 1e-3);
  }

  /** The head that is played for one that may be tied. @param {number} head */
  played(head) {
    let found = head;
    for (let step = 0; step < this.#same.size && this.#same.has(found); step++) {
      found = this.#same.get(found) ?? found;
    }
    return found;
  }

  /** @param {Iterable<number>} ids */
  headsOf(ids) {
    return new Set([...ids].map((id) => this.#byId.get(id)?.[1]));
  }

  /** The bar nearest to another that plays a measure; 0 if none does. @param {number} measure @param {number} near */
  barFor(measure, near) {
    const bars = this.measures.flatMap((other, index) => (other === measure ? [index + 1] : []));
    return bars.sort((a, b) => Math.abs(a - near) - Math.abs(b - near)).at(0) ?? 0;
  }

  /** The notes of some heads, all on the pass through them that lies nearest to a bar. @param {number[]} heads @param {number} near */
  idsOf(heads, near) {
    const lists = heads.map((head) => this.#byHead.get(this.played(head)) ?? []);
    const passes = lists
      .filter((links) => links.length)
      .map((links) => links.map((l) => this.barOf(l)));
    if (!passes.length) return new Set();
    /** @param {number} bar */
    const measureOf = (bar) => this.measures[bar - 1];
    const firstMeasure = passes.reduce((low, [bar]) => Math.min(low, measureOf(bar)), Infinity);
    const firstBar = this.barFor(firstMeasure, near);
    const ids = lists.flatMap((links) => {
      if (!links.length) return [];
      const measure = measureOf(this.barOf(links[0]));
      const bar = this.barFor(measure, firstBar + measure - firstMeasure);
      return links.filter((link) => this.barOf(link) === bar).map(([id]) => id);
    });
    return new Set(ids);
  }
}

/** One system. It is drawn only when it is first needed, since a sonata has hundreds. */
export class Line {
  box = make("div", "", { className: "system" });
  /** @type {Map<number, Element>} */
  heads = new Map();

  /** @param {System} system */
  constructor(system) {
    this.system = system;
    this.box.style.setProperty("--aspect", String(system.aspect));
  }

  get isDrawn() {
    return this.box.querySelector("svg") !== null;
  }

  /** The server has left only shapes and text in the picture. */
  draw() {
    if (this.isDrawn) return;
    const picture = new DOMParser().parseFromString(this.system.svg, "image/svg+xml");
    this.box.append(picture.documentElement);
    for (const note of this.box.querySelectorAll("[data-head]")) {
      this.heads.set(Number(note.getAttribute("data-head")), note);
    }
  }

  /** @param {number} head */
  headRect(head) {
    return this.heads.get(head)?.querySelector(".notehead")?.getBoundingClientRect();
  }

  /** Of its top staff line, since slurs and words reach further. @param {number} measure */
  measureRect(measure) {
    return this.box
      .querySelector(`[data-measure="${measure}"] .staff path`)
      ?.getBoundingClientRect();
  }
}
