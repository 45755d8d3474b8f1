/**
 * The performance, kept in step with the server. An edit shows at once, and waits in the
 * browser's storage until the server has it on disk. Other steps show when the server has made them.
 *
 * Events: "change" for whatever is shown, "edited" as an edit is sent, "replaced" when the server
 * has changed the notes, and "stored" once it has every step.
 */

/** @import { Patch } from "./take.js" */
import { FORBIDDEN, notify, Refusal, request, sleep } from "./dom.js";
import { range, Take } from "./take.js";

/**
 * @typedef {[startQ: number, stopQ: number]} Span
 * @typedef {[positionQ: number, controller: number, value: number]} PedalMove
 * @typedef {{kind: string, spanQ: Span, ids: number[], isOverruled: boolean}} Direction
 * @typedef {{number: number, name: string, about: string, isInForce: boolean}} KeptTake
 * @typedef {{group: number, spanQ: Span, takes: KeptTake[]}} Comparison
 *
 * @typedef {object} Status
 * @property {number} news Counts whatever the server has had to tell.
 * @property {number} revision
 * @property {?string} undo
 * @property {?string} redo
 * @property {boolean} saved
 * @property {boolean} isOutForeign Another program has written the saved MIDI.
 * @property {boolean} isDeclined The user has put off loading it.
 * @property {boolean} isJustReported The latest step made the report.
 * @property {boolean} isJustRevised The latest step followed the score.
 * @property {boolean} isBehindScore
 * @property {string} problem Why the score cannot be followed.
 * @property {Comparison[]} comparisons
 * @property {string} layout Changes with the score and the bars.
 * @property {number[]} barsQ
 * @property {string[]} barNames
 * @property {[startQ: number, beats: number, unit: number][]} meters
 * @property {string[]} tracks
 * @property {Direction[]} directions
 * @property {number} nextId
 * @property {number} nextSeed
 * @property {boolean} hasScore
 * @property {boolean} hasNotation
 * @property {{cause: string, summary: string, lost: string[], earlier: string[]}} report
 * @property {Patch} [patch]
 * @property {Patch} [correction] After an edit: where the page must show something else for it.
 * @property {PedalMove[]} [otherPedals] They come with a patch.
 * @property {string} [remark]
 *
 * @typedef {Status & {key: string, title: string, out: string, sampleRateHz: number,
 *   instruments: string[], instrument: string, reverb: number,
 *   hardness: number, hasHardness: boolean, tuningHz: ?number,
 *   controls: Record<string, number | string>, styles: string[], explanation: string, patch: Patch}} State
 * @typedef {{action: string, revision: number, label?: string, patch?: Patch}} Step
 */

const RETRY_MS = 1000;
const SERIES_MS = 2000; // the longest wait between nudges that are undone together

/** @param {Patch} patch */
const isEmpty = (patch) =>
  Object.values(patch).every(({ drop, put }) => !drop.length && !put.length);

/** @returns {Promise<State>} */
const fetchState = async () => (await request("state")).json();

/** @param {unknown} error */
const isAnotherServer = (error) => error instanceof Refusal && error.status === FORBIDDEN;

export class Store extends EventTarget {
  /** @type {Step[]} */
  #outbox = [];
  #sending = Promise.resolve();
  /** @type {?Patch} */
  #previewed = null;
  #series = { name: "", of: "", revision: -1, atMs: 0 };
  /** What is shown: the take, or what a drag would make of it. */
  shown = new Take();
  take = new Take();
  /** The sostenuto and soft pedals. @type {PedalMove[]} */
  otherPedals = [];
  /** Counts the steps in the outbox too. */
  revision = 0;
  isConnected = true;

  /** @param {State} state */
  constructor(state) {
    super();
    this.piece = state;
    /** @type {Status} */
    this.status = state;
    this.#adopt(state);
    this.#keepOutbox();
    void this.#listen();
  }

  /** Steps that an earlier page could not send go first. The server refuses those that it has. */
  static async open() {
    const state = await fetchState();
    /** @type {Step[]} */
    const unsent = JSON.parse(localStorage.getItem(state.key) ?? "[]");
    let nLost = 0;
    for (const [index, step] of unsent.entries()) {
      const isThere = !index && state.undo === step.label;
      await request(step.action, step).catch(() => {
        if (step.patch && !isThere) nLost += 1;
      });
    }
    if (nLost)
      notify(`${nLost} unsent edits could not be made: the performance has changed since.`);
    return new Store(unsent.length ? await fetchState() : state);
  }

  get isStored() {
    return this.#outbox.length === 0;
  }

  /** The action that the server is working on. */
  get pending() {
    return this.#outbox.at(0)?.action;
  }

  /** An id that no note has, nor any that was removed. */
  get nextId() {
    return Math.max(this.status.nextId, range(this.take.notes, (note) => note.id)[1] + 1);
  }

  /** Resolves once the server has every step. */
  async settled() {
    while (!this.isStored) await this.#sending;
  }

  /** Work out a step only once the page shows those that the server is making. @param {() => unknown} step */
  async inTurn(step) {
    while (this.#outbox.some(({ patch }) => !patch)) await this.#sending;
    await step();
  }

  /** @param {?Patch} patch */
  preview(patch) {
    this.#previewed = patch;
    this.shown = patch ? this.take.patched(patch) : this.take;
    this.dispatchEvent(new Event("change"));
  }

  /** @param {string} label @param {Patch} patch @param {string} series Shared by one undo step. */
  edit(label, patch, series = "") {
    const { drop = [], put = [] } = patch.notes ?? {};
    if (drop.length - put.length >= this.take.notes.length) notify("At least one note must stay.");
    else if (!isEmpty(patch)) this.#push("edit", { label, series }, patch);
  }

  /** An edit that is undone with the like ones just before it. @param {string} label @param {Patch} patch */
  nudge(label, patch) {
    const last = this.#series;
    const atMs = performance.now();
    const of = `${label} ${patch.notes?.put.map(([id]) => id).sort()}`;
    const goesOn =
      last.of === of && last.revision === this.revision && atMs < last.atMs + SERIES_MS;
    const name = goesOn ? last.name : `nudges from ${this.revision}`;
    this.edit(label, patch, name);
    this.#series = { name, of, revision: this.revision, atMs };
  }

  /** @param {"undo" | "redo"} action */
  travel(action) {
    if (this.status[action] !== null || !this.isStored) void this.ask(action);
  }

  /** A step that the server works out. @param {string} action @param {object} details */
  async ask(action, details = {}) {
    if (!this.isConnected) return notify(new Error());
    this.#push(action, details);
    await this.settled();
  }

  /** A request that is no step, and answers with the status. @param {string} action @param {object} details */
  async tell(action, details = {}) {
    if (this.isConnected) await this.settled();
    await this.#catchUp(await (await request(action, details)).json());
  }

  /** Hears of a revised score, of a changed file, and of steps in other tabs. */
  async #listen() {
    for (;;) {
      try {
        await this.settled();
        const status = await (await request("news", { news: this.status.news })).json();
        if (!this.isConnected) this.dispatchEvent(new Event("change"));
        this.isConnected = true;
        await this.#catchUp(status);
      } catch (error) {
        this.isConnected = false;
        this.dispatchEvent(new Event("change"));
        if (isAnotherServer(error)) return;
        await sleep(RETRY_MS);
      }
    }
  }

  /** @param {Status} status */
  async #catchUp(status) {
    /** @param {Status} other */
    const isNews = (other) => this.isStored && other.news > this.status.news;
    if (!isNews(status)) return;
    if (status.revision === this.revision && status.layout === this.status.layout) {
      this.status = status;
      this.dispatchEvent(new Event("change"));
      return;
    }
    const state = await fetchState();
    if (!isNews(state)) return;
    this.#adopt(state);
    for (const name of ["change", "stored"]) this.dispatchEvent(new Event(name));
  }

  /** @param {State} state */
  #adopt(state) {
    this.status = state;
    this.revision = state.revision;
    this.take = new Take().patched(state.patch);
    this.#showReplaced();
  }

  #showReplaced() {
    this.otherPedals = this.status.otherPedals ?? [];
    this.shown = this.take;
    this.#previewed = null;
    this.dispatchEvent(new Event("replaced"));
  }

  /** @param {string} action @param {object} details @param {Patch} [patch] */
  #push(action, details, patch) {
    /** @type {Step} */
    const step = {
      ...details,
      action,
      revision: this.revision,
      patch: patch && this.take.sparse(patch),
    };
    this.revision += 1;
    if (this.#outbox.push(step) === 1) this.#sending = this.#send();
    if (patch) {
      // A drag has made this very take already.
      this.take = patch === this.#previewed ? this.shown : this.take.patched(patch);
      if (this.isConnected) this.dispatchEvent(new Event("edited"));
    }
    this.#keepOutbox();
    this.preview(null);
  }

  #keepOutbox() {
    try {
      if (this.isStored) localStorage.removeItem(this.piece.key);
      else localStorage.setItem(this.piece.key, JSON.stringify(this.#outbox));
    } catch {
      // Too large for the browser's storage. The page asks before it is closed with unsent edits.
    }
  }

  async #send() {
    while (!this.isStored) {
      const step = this.#outbox[0];
      try {
        this.status = await (await request(step.action, step)).json();
        this.#outbox.shift();
        this.isConnected = true;
        if (this.status.remark) notify(this.status.remark);
        const { patch, correction = {} } = this.status;
        // Edits that were made meanwhile come after this step.
        if (patch || !isEmpty(correction)) {
          for (const each of [patch ?? correction, ...this.#outbox.map((later) => later.patch)]) {
            this.take = this.take.patched(each ?? {});
          }
          this.shown = this.#previewed ? this.take.patched(this.#previewed) : this.take;
        }
        if (patch) this.#showReplaced();
      } catch (error) {
        await this.#recover(error);
      }
      this.#keepOutbox();
      this.dispatchEvent(new Event("change"));
    }
    this.dispatchEvent(new Event("stored"));
  }

  /** @param {unknown} error */
  async #recover(error) {
    const state = error instanceof Refusal && (await fetchState().catch(() => null));
    this.isConnected = Boolean(state);
    if (state) {
      if (error instanceof Refusal && this.#outbox.length > 1)
        error.message += ` (The ${this.#outbox.length - 1} steps after it were not made either.)`;
      notify(error);
      this.#outbox = [];
      this.#adopt(state);
      return;
    }
    this.dispatchEvent(new Event("change"));
    // A new server has a new address, and its page sends what is left here.
    if (isAnotherServer(error)) await new Promise(() => {});
    await sleep(RETRY_MS);
  }
}
