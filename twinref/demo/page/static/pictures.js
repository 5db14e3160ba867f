// Draws the three pictures of one frame together, with the block overlay and the loss badges.

import { colour, find, say } from "./dom.js";

const MACROBLOCK = 16;
const BLOCK_COLOURS = { 1: colour("refreshed"), 2: colour("loss") };
const BLOCK_FADE = 0.8; // a block marked for one frame alone would be too brief to see
const BADGE_FRAMES = 18;

const marks = {};

export async function drawPictures(pictures, format) {
  const bitmaps = await Promise.all(pictures.map(({ jpeg }) => createImageBitmap(jpeg)));
  pictures.forEach(({ name, blocks }, position) => {
    const bitmap = bitmaps[position];
    const canvas = find(`#${name} canvas`);
    const width = Math.round((bitmap.height * format.width * format.pixel_aspect) / format.height);
    if (canvas.width !== width || canvas.height !== bitmap.height) Object.assign(canvas, { width, height: bitmap.height });
    const context = canvas.getContext("2d", { alpha: false });
    context.drawImage(bitmap, 0, 0, width, bitmap.height);
    bitmap.close();
    if (blocks) drawBlocks(context, (marks[name] ??= []), blocks, format);
    else delete marks[name];
  });
}

function drawBlocks(context, recent, blocks, format) {
  const columns = Math.ceil(format.width / MACROBLOCK);
  const width = (MACROBLOCK * context.canvas.width) / format.width;
  const height = (MACROBLOCK * context.canvas.height) / format.height;
  blocks.forEach((kind, block) => {
    if (kind) recent[block] = { kind, strength: 0.6 };
    const mark = recent[block];
    if (!mark || mark.strength < 0.04) return;
    context.globalAlpha = mark.strength;
    context.fillStyle = BLOCK_COLOURS[mark.kind];
    context.fillRect((block % columns) * width + 1, Math.floor(block / columns) * height + 1, width - 2, height - 2);
    mark.strength *= BLOCK_FADE;
  });
  context.globalAlpha = 1;
}

export function showBadges(samples) {
  const hit = samples.slice(-BADGE_FRAMES).filter(({ lost }) => lost);
  const rebuilt = hit.every(({ outcome }) => outcome === "repaired");
  const frames = hit.length === 1 ? "1 frame lost" : `${hit.length} frames lost`;
  say("#baseline .badge", hit.length ? frames : "", "bad");
  say("#twinref .badge", hit.length ? `${frames}, ${rebuilt ? "rebuilt exactly" : "concealed"}` : "", rebuilt ? "good" : "wait");
}
