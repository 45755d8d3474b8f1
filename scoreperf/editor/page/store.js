/**
 * The performance, kept in step with the server. An edit shows at once, and waits in the
 * browser's storage until the server has it on disk.
 *
 * Events: "change" for whatever is shown, and "stored" once the server has every edit.
 */

/** @import { Patch } from "./take.js" */
import { FORBIDDEN, notify, Refusal, request, sleep } from "./dom.js";
import { Take } from "./take.js";

/**
 * @typedef {{revision: number, undo: ?string, redo: ?string, saved: boolean, barsQ: number[],
 *   patch?: Patch}} Status
 * @typedef {Status & {key: string, title: string, out: string, hasScore: boolean, tracks: string[],
 *   meters: [startQ: number, beats: number, unit: number][], sampleRateHz: number,
 *   controls: Record<string, number | string>, styles: string[], patch: Patch}} State
 * @typedef {{action: "edit" | "undo" | "redo", revision: number, label?: string, patch?: Patch}} Step
 */

const RETRY_MS = 1000;

/** @param {Patch} patch */
const isEmpty = (patch) =>
  Object.values(patch).every(({ drop, put }) => !drop.length && !put.length);

/** @returns {Promise<State>} */
const fetchState = async () => (await request("state")).json();

export class Store extends EventTarget {
  /** @type {Step[]} */
  #outbox = [];
  #sending = Promise.resolve();
  /** What is shown: the take, or what a drag would make of it. */
  shown = new Take();
  take = new Take();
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
    /** @type {Step[]} */
    const unsent = JSON.parse(localStorage.getItem(state.key) ?? "[]");
    for (const step of unsent) if (step.revision === this.revision) this.#push(step);
    this.#keepOutbox();
  }

  static async open() {
    return new Store(await fetchState());
  }

  get isStored() {
    return this.#outbox.length === 0;
  }

  /** Resolves once the server has every edit. */
  async settled() {
    while (!this.isStored) await this.#sending;
  }

  /** @param {?Patch} patch */
  preview(patch) {
    this.shown = patch ? this.take.patched(patch) : this.take;
    this.dispatchEvent(new Event("change"));
  }

  /** @param {string} label @param {Patch} patch */
  edit(label, patch) {
    const { drop = [], put = [] } = patch.notes ?? {};
    if (drop.length - put.length >= this.take.notes.length) notify("At least one note must stay.");
    else if (!isEmpty(patch)) this.#push({ action: "edit", revision: this.revision, label, patch });
  }

  /** @param {"undo" | "redo"} action */
  travel(action) {
    const possible = this.status[action] !== null || !this.isStored;
    if (possible && this.isConnected) this.#push({ action, revision: this.revision });
  }

  /** Catch up with another tab, or with an export, which also saves. */
  async refresh() {
    const { revision } = this;
    const state = await fetchState();
    if (!this.isStored || revision !== this.revision) return;
    this.status = state;
    if (state.revision !== revision) this.#adopt(state);
    this.dispatchEvent(new Event("change"));
  }

  async save() {
    if (this.isConnected) await this.settled();
    await request("save", {});
    await this.refresh();
  }

  /** @param {State} state */
  #adopt(state) {
    this.status = state;
    this.revision = state.revision;
    this.take = new Take().patched(state.patch);
    this.shown = this.take;
  }

  /** @param {Step} step */
  #push(step) {
    this.revision += 1;
    if (step.patch) this.take = this.take.patched(step.patch);
    if (this.#outbox.push(step) === 1) this.#sending = this.#send();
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
        if (this.status.patch) {
          // Edits that were made meanwhile come after this undo or redo.
          for (const { patch } of [this.status, ...this.#outbox]) {
            this.take = this.take.patched(patch ?? {});
          }
          this.shown = this.take;
        }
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
      notify(error);
      this.#outbox = [];
      this.#adopt(state);
      return;
    }
    this.dispatchEvent(new Event("change"));
    // A new server has a new address, and its page sends what is left here.
    if (error instanceof Refusal && error.status === FORBIDDEN) await new Promise(() => {});
    await sleep(RETRY_MS);
  }
}
