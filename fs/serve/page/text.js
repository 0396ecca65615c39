// Elements and figures. Names reach the page only through textContent.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = '', text = '') {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function scaled(value, base, units) {
  let i = 0;
  for (; value >= base && i < units.length - 1; i++) value /= base;
  return `${value.toFixed(i > 0 && value < 10 ? 1 : 0)} ${units[i]}`;
}

export const size = (bytes) => scaled(bytes, 1024, ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']);
export const rate = (bytesPerSecond) => scaled(8 * bytesPerSecond, 1000, ['b/s', 'kb/s', 'Mb/s', 'Gb/s']);
export const percent = (ratio) => `${Math.round(100 * Math.min(Math.max(ratio, 0), 1))}%`;

export function clock(seconds) {
  const s = Math.max(Math.floor(seconds), 0);
  const two = (n) => String(n).padStart(2, '0');
  const minutes = Math.floor(s / 60);
  return s < 3600 ? `${minutes}:${two(s % 60)}` : `${Math.floor(s / 3600)}:${two(minutes % 60)}:${two(s % 60)}`;
}

export async function getJSON(url, signal) {
  const reply = await fetch(url, { signal });
  if (reply.status === 401) location.reload();
  const body = await reply.json();
  if (!reply.ok) throw new Error(body.error);
  return body;
}
