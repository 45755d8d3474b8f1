/** A canvas on the timeline: its size, its grid, dragging in it, and the wheel. */

/** @import { Store } from "./store.js" */
/** @import { View } from "./view.js" */
import { FONT, INK } from "./colours.js";
import { clamp, element, find, setText } from "./dom.js";
import { GUTTER_PX } from "./view.js";

/**
 * @typedef {{x: number, y: number, shift: boolean, alt: boolean}} Pointer
 * @typedef {{move?: (now: Pointer) => string | undefined, end?: () => void, click?: () => void}} Drag
 *   `move` may return a reading to show at the pointer. `click` stands for `end` if nothing moved.
 */

const DRAG_PX = 3;
const WHEEL_LINE_PX = 30;
const WHEEL_PX_PER_E = 300; // zooms by a factor of e
const FINEST_GRID_PX = 12;
const LOWEST_SCALE_PX = 46; // in a lower lane, the marks would run into its title

/** @param {number} value */
export const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(Math.round(value))}`;

/**
 * Follow a press until the button comes up. Escape abandons it, and so does a change by the server.
 * @param {PointerEvent} down @param {Element} target @param {Store} store
 * @param {Omit<Drag, "move"> & {move: (event: PointerEvent) => string | undefined, always: () => void}} drag
 */
export function followDrag(down, target, store, drag) {
  const listening = new AbortController();
  const options = { signal: listening.signal, capture: true };
  let hasMoved = false;

  /** @param {PointerEvent} event */
  const move = (event) => {
    hasMoved ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) >= DRAG_PX;
    if (hasMoved) setText("reading", drag.move(event) ?? "");
    element("reading").style.translate = `${event.clientX + 14}px ${event.clientY - 32}px`;
  };
  /** @param {boolean} completed */
  const finish = (completed) => {
    listening.abort();
    setText("reading", "");
    if (completed) (hasMoved ? drag.end : drag.click)?.();
    drag.always();
  };
  /** No other key acts in the middle of a drag. @param {KeyboardEvent} event */
  const key = (event) => {
    if (event.key !== " ") event.stopPropagation();
    if (event.key === "Escape") finish(false);
  };
  target.setPointerCapture(down.pointerId);
  element("timeline").focus();
  addEventListener("pointermove", move, options);
  addEventListener("pointerup", () => finish(true), options);
  addEventListener("pointercancel", () => finish(false), options);
  addEventListener("keydown", key, options);
  store.addEventListener("replaced", () => finish(false), options);
}

export class Surface {
  width = 0;
  height = 0;

  /** @param {string} id @param {View} view */
  constructor(id, view) {
    this.view = view;
    this.store = view.store;
    this.canvas = find(id, HTMLCanvasElement);
    const context = this.canvas.getContext("2d", { alpha: false });
    if (!context) throw new Error("this browser cannot draw");
    this.context = context;
    this.canvas.addEventListener("pointerdown", (event) => this.#follow(event));
    this.canvas.addEventListener("pointermove", (event) => {
      if (!event.buttons) this.canvas.style.cursor = this.cursorAt(this.pointer(event));
    });
    this.canvas.addEventListener("wheel", (event) => this.#turn(event), { passive: false });
  }

  paint() {
    const { canvas, context } = this;
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    if (!this.height) return;
    const [width, height] = [this.width, this.height].map((v) => Math.round(v * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    Object.assign(context, { font: FONT, textBaseline: "middle", textAlign: "left" });
    this.fill(INK.ground, 0, 0, this.width, this.height);
    this.draw();
  }

  draw() {}

  /** @param {Pointer} _start @returns {Drag} */
  press(_start) {
    return {};
  }

  /** @param {Pointer} _at */
  cursorAt(_at) {
    return "";
  }

  /** The plain wheel. @param {number} downPx @param {Pointer} _at */
  scroll(downPx, _at) {
    this.view.scrollTo(this.view.startQ + downPx / this.view.pxPerQ);
  }

  /** @param {number} factor @param {Pointer} at */
  zoom(factor, at) {
    this.view.zoom(factor, at.x);
  }

  /** @param {string} ink @param {number} x @param {number} y @param {number} w @param {number} h */
  fill(ink, x, y, w, h) {
    this.context.fillStyle = ink;
    this.context.fillRect(x, y, w, h);
  }

  /** The bars in sight, thinned to every 2nd, 4th, ... until they lie `gapPx` apart. @param {number} gapPx */
  barsInSight(gapPx) {
    const { view } = this;
    const barPx = (view.endQ / view.nBars) * view.pxPerQ;
    const step = 2 ** Math.max(0, Math.ceil(Math.log2(gapPx / barPx)));
    const [first, last] = [0, this.width].map((x) => view.barAt(view.positionQ(x)));
    const one = view.barName(1) === "0" ? 2 : 1; // after a pickup
    const bars = [];
    for (let bar = first - step; bar <= last; bar++) {
      if (bar >= 1 && (bar - one) % step === 0) bars.push(bar);
    }
    return bars;
  }

  /** Bar and beat lines, and the selected bars. */
  drawGrid() {
    const { view, height } = this;
    if (view.bars) this.fillSpan(INK.chosen, view.touchedQ, 0, height);
    for (const bar of this.barsInSight(2 * FINEST_GRID_PX)) {
      const startQ = view.barsQ[bar - 1];
      const stopQ = view.barsQ[bar];
      const beatQ = view.beatQ(bar);
      this.fill(INK.barLine, Math.round(view.x(startQ)), 0, 1, height);
      if (beatQ * view.pxPerQ < FINEST_GRID_PX) continue;
      for (let q = startQ + beatQ; q < stopQ - 1e-3; q += beatQ) {
        this.fill(INK.beatLine, Math.round(view.x(q)), 0, 1, height);
      }
    }
    this.fill(INK.barLine, Math.round(view.x(view.endQ)), 0, 2, height);
    if (view.dropQ !== null)
      this.fill(INK.accent, Math.round(view.x(view.dropQ)) - 1, 0, 3, height);
  }

  /** @param {string} ink @param {?[number, number]} spanQ @param {number} y @param {number} height */
  fillSpan(ink, spanQ, y, height) {
    if (!spanQ) return;
    const [left, right] = spanQ.map((q) => clamp(this.view.x(q), 0, this.width));
    this.fill(ink, left, y, right - left, height);
  }

  /** The strip on the left, with a scale's marks. @param {[y: number, text: string][]} marks */
  drawGutter(marks, title = "") {
    const { context } = this;
    this.fill(INK.panel, 0, 0, GUTTER_PX, this.height);
    context.fillStyle = INK.text;
    context.textAlign = "left";
    context.fillText(title, 8, this.height / 2 + 1);
    context.textAlign = "right";
    for (const [y, text] of marks) {
      this.fill(INK.beatLine, GUTTER_PX, Math.round(y), this.width, 1);
      if (this.height < LOWEST_SCALE_PX) continue;
      context.fillStyle = INK.faint;
      context.fillText(text, GUTTER_PX - 7, clamp(y, 7, this.height - 7));
    }
  }

  /**
   * A drag that shows a patch while it lasts, and makes it one edit at its end.
   * @param {(now: Pointer) => {label: string, patch: import("./take.js").Patch, reading: string}} step
   * @returns {Drag}
   */
  editing(step) {
    /** @type {ReturnType<typeof step> | undefined} */
    let last;
    return {
      move: (now) => {
        last = step(now);
        this.store.preview(last.patch);
        return last.reading;
      },
      end: () => last && this.store.edit(last.label, last.patch),
    };
  }

  /** @param {MouseEvent} event @returns {Pointer} */
  pointer(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const shift = event.shiftKey || event.ctrlKey || event.metaKey;
    return { x: event.clientX - left, y: event.clientY - top, shift, alt: event.altKey };
  }

  /** @param {PointerEvent} down */
  #follow(down) {
    if (down.button !== 0) return;
    const drag = this.press(this.pointer(down));
    followDrag(down, this.canvas, this.store, {
      ...drag,
      move: (event) => drag.move?.(this.pointer(event)),
      always: () => {
        this.view.dropQ = null;
        this.store.preview(null);
      },
    });
  }

  /** @param {WheelEvent} event */
  #turn(event) {
    event.preventDefault();
    const { view } = this;
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : WHEEL_LINE_PX;
    const acrossPx = event.deltaX * unit;
    const downPx = event.deltaY * unit;
    const at = this.pointer(event);
    if (event.ctrlKey || event.metaKey || event.altKey) {
      this.zoom(Math.exp(-downPx / WHEEL_PX_PER_E), at);
    } else if (event.shiftKey || Math.abs(acrossPx) > Math.abs(downPx)) {
      view.scrollTo(view.startQ + (acrossPx || downPx) / view.pxPerQ);
    } else {
      this.scroll(downPx, at);
    }
  }
}
