/** The colours of the canvases, and drawing thousands of notes in them at once. */

const style = getComputedStyle(document.documentElement);
/** One of the style sheet's colours. @param {string} name */
const colour = (name) => style.getPropertyValue(`--${name}`).trim();

export const INK = {
  ground: colour("ground"),
  panel: colour("panel"),
  text: colour("text"),
  faint: colour("faint"),
  accent: colour("accent"),
  barLine: "#ffffff26",
  beatLine: "#ffffff0c",
  chosen: "#f2b84b14",
  ghost: "#ffffff73",
  direction: "#34455f",
  directionChosen: "#6b5526",
};
export const FONT = `11px ${style.fontFamily}`;

/** From soft to loud: [velocity, red, green, blue]. */
const RAMP = [
  [0, 70, 72, 170],
  [30, 74, 118, 232],
  [48, 56, 184, 214],
  [62, 110, 212, 140],
  [76, 236, 210, 84],
  [94, 246, 136, 62],
  [127, 236, 58, 88],
];
const VELOCITY_RGB = Array.from({ length: 128 }, (_, velocity) => {
  const upper = RAMP.findIndex(([at], index) => index > 0 && at >= velocity);
  const [low, ...from] = RAMP[upper - 1];
  const [high, ...to] = RAMP[upper];
  const share = (velocity - low) / (high - low);
  return from.map((value, index) => Math.round(value + share * (to[index] - value)));
});
const TRACK_RGB = [
  [84, 190, 255],
  [255, 132, 116],
  [120, 222, 140],
  [204, 150, 255],
  [244, 214, 96],
  [92, 226, 214],
  [255, 144, 204],
  [184, 196, 216],
];
const SILENT_RGB = [70, 75, 86];

/** A colour for each velocity, as CSS and as a pixel. @param {(velocity: number) => number[]} rgb */
function palette(rgb) {
  const colours = Array.from({ length: 128 }, (_, velocity) => rgb(velocity));
  return {
    inks: colours.map((channels) => `rgb(${channels.join(" ")})`),
    pixels: colours.map(([red, green, blue]) => red | (green << 8) | (blue << 16)),
  };
}

export const BY_VELOCITY = palette((velocity) => VELOCITY_RGB[velocity]);
export const SILENT = palette(() => SILENT_RGB);
/** A track's louder notes are brighter. */
const BY_TRACK = TRACK_RGB.map((rgb) =>
  palette((velocity) => rgb.map((full) => Math.round(full * Math.min(0.5 + velocity / 170, 1)))),
);

/** @param {number} track */
export const trackPalette = (track) => BY_TRACK[track % BY_TRACK.length];

/** More notes than this in sight are drawn as a `Crowd`. */
export const MOST_DETAILED_NOTES = 600;

/** Plain rectangles written straight into pixels, several times as fast as a canvas draws them. */
export class Crowd {
  #canvas = document.createElement("canvas");
  #image = new ImageData(1, 1);
  #pixels = new Int32Array(this.#image.data.buffer);
  #scale = 1;

  /** @param {HTMLCanvasElement} like */
  clear(like) {
    const width = like.width || 1;
    const height = like.height || 1;
    if (width !== this.#image.width || height !== this.#image.height) {
      Object.assign(this.#canvas, { width, height });
      this.#image = new ImageData(width, height);
      this.#pixels = new Int32Array(this.#image.data.buffer);
    }
    this.#pixels.fill(0);
    this.#scale = devicePixelRatio;
  }

  /**
   * @param {[x: number, y: number, width: number, height: number]} box
   * @param {number} colour A palette's pixel.
   * @param {number} alpha
   */
  add(box, colour, alpha = 1) {
    const { width, height } = this.#image;
    const scale = this.#scale;
    const pixel = colour | ((255 * alpha) << 24);
    const x = Math.round(box[0] * scale);
    const y = Math.round(box[1] * scale);
    const right = Math.min(x + Math.round(box[2] * scale), width);
    const bottom = Math.min(y + Math.round(box[3] * scale), height);
    for (let row = Math.max(y, 0); row < bottom; row++) {
      for (let at = Math.max(x, 0); at < right; at++) this.#pixels[row * width + at] = pixel;
    }
  }

  /** @param {CanvasRenderingContext2D} context */
  drawOn(context) {
    const { width, height } = this.#image;
    this.#canvas.getContext("2d")?.putImageData(this.#image, 0, 0);
    context.drawImage(this.#canvas, 0, 0, width / this.#scale, height / this.#scale);
  }
}
