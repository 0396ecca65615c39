// The list of titles, and its search.

import { byId, clock, element, getJSON, size } from './text.js';

const typingPause = 150; // ms
let chosen = '';
let request;

function row(title, play) {
  const slash = title.path.lastIndexOf('/');
  const facts = [title.path.slice(0, Math.max(slash, 0)), title.codec, title.container];
  const button = element('button');
  button.title = title.path;
  button.ariaCurrent = title.url === chosen;
  button.append(
    element('span', 'name', title.path.slice(slash + 1)),
    element('small', title.growing ? 'bad' : '', title.growing ? 'recording' : clock(title.duration_seconds)),
    element('small', 'detail', facts.filter(Boolean).join(' · ')),
    element('small', '', size(title.level_bytes[2])),
  );
  button.onclick = () => {
    chosen = title.url;
    for (const other of byId('titles').querySelectorAll('button')) other.ariaCurrent = other === button;
    play(title);
  };
  const item = element('li');
  item.append(button);
  return item;
}

async function search(play) {
  request?.abort();
  request = new AbortController();
  const query = byId('search').value;
  try {
    const { titles, truncated } = await getJSON(`api/library?q=${encodeURIComponent(query)}`, request.signal);
    const none = element('li', 'quiet', query ? 'No title matches.' : 'No videos that this server may show. Copy some in, then reload.');
    byId('titles').replaceChildren(...(titles.length ? titles.map((t) => row(t, play)) : [none]));
    byId('count').textContent = truncated ? `first ${titles.length}; search for more` : `${titles.length} ${titles.length === 1 ? 'title' : 'titles'}`;
  } catch (error) {
    if (error.name !== 'AbortError') byId('count').textContent = `cannot be listed: ${error.message}`;
  }
}

export function startLibrary(play) {
  let timer;
  byId('search').oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => search(play), typingPause);
  };
  search(play);
}
