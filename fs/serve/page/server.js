// The live picture of the disks and the streams.

import { byId, element, getJSON, percent, rate, size } from './text.js';

const interval = 1000; // ms
const mostStreams = 100;

function diskRow() {
  const bars = element('span', 'bars');
  bars.append(element('i', 'busy'), element('i', 'reserved'));
  const row = element('li');
  row.append(element('span'), bars, element('small'));
  return row;
}

// Rows are kept, so that their bars move smoothly.
function drawDisks(disks) {
  const list = byId('disks');
  if (list.children.length !== disks.length) list.replaceChildren(...disks.map(diskRow));
  disks.forEach((disk, i) => {
    const [name, bars, note] = list.children[i].children;
    const active = disk.state === 'active';
    name.textContent = `Disk ${disk.index}`;
    bars.children[0].style.width = percent(disk.load);
    bars.children[1].style.width = percent(disk.reserved);
    note.textContent = active ? `${percent(disk.load)} · ${percent(disk.reserved)}` : disk.state;
    note.className = active ? '' : 'bad';
  });
}

function streamRow(stream) {
  const row = element('li');
  row.append(
    element('span', 'name', stream.name || 'A file that this page may not show'),
    element('small', '', `${stream.state} · ${rate(stream.bytes_per_second)}`),
  );
  return row;
}

function draw(status) {
  const taken = Math.max(...status.disks.map((d) => d.reserved), status.memory.reserved / Math.max(status.memory.reservable, 1));
  const job = status.jobs.map((j) => `${j.name} ${percent(j.done / Math.max(j.total, 1))}`);
  const figures = {
    label: status.label,
    health: [status.degraded ? 'Degraded' : 'All disks in service', ...job].join(' · '),
    'stream-count': status.streams.length,
    room: percent(1 - taken),
    refused: status.refused,
    missed: status.missed_deadlines,
    free: size(status.free_bytes),
  };
  for (const [id, text] of Object.entries(figures)) {
    if (byId(id).textContent !== String(text)) byId(id).textContent = text;
  }
  byId('health').className = status.degraded ? 'bad' : '';
  drawDisks(status.disks);
  const rows = status.streams.slice(0, mostStreams).map(streamRow);
  byId('streams').replaceChildren(...(rows.length ? rows : [element('li', 'quiet', 'Nobody holds a reservation.')]));
}

export async function watchServer() {
  try {
    if (!document.hidden) draw(await getJSON('api/status'));
  } catch {
    Object.assign(byId('health'), { textContent: 'No answer from the server', className: 'bad' });
  }
  setTimeout(watchServer, interval);
}
