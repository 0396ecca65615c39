// The player. Each level and speed is a file of its own, so a switch opens that
// file at the time that shows the same place of the title.

import { byId, clock, rate } from './text.js';

const video = byId('video');
const levels = ['low', 'medium', 'high'];
const speeds = [4, 8, 16, 32];
// The server keeps one reservation under this name, from request to request.
const player = Array.from(crypto.getRandomValues(new Uint32Array(3)), (n) => n.toString(36)).join('');

// speed is negative in rewind. place is in the title's seconds, and follows the
// video only while that is the wanted one.
const now = { title: null, level: 'high', speed: 1, place: 0, loaded: false, turn: 0 };

function viewName() {
  const token = now.speed === 1 ? now.level : now.speed > 0 ? `ff${now.speed}` : `rew${-now.speed}`;
  return `${now.title.url}@${token},rt`;
}

const length = () => now.title.duration_seconds;
const timeInView = (place) => (now.speed > 0 ? place : place - length()) / now.speed;
const placeInTitle = (time) => Math.min(Math.max((now.speed > 0 ? 0 : length()) + time * now.speed, 0), length());

function notice(text, action) {
  byId('notice').hidden = !text;
  byId('notice-text').textContent = text;
  byId('notice-detail').textContent = '';
  const button = byId('notice-action');
  button.hidden = !action;
  if (action) Object.assign(button, { textContent: action.label, onclick: action.run });
}

function draw() {
  byId('position').textContent = clock(now.place);
  byId('seek').value = now.place;
  byId('seek').ariaValueText = clock(now.place);
  byId('toggle').textContent = video.paused || now.speed !== 1 ? 'Play' : 'Pause';
  byId('mute').ariaPressed = video.muted;
  for (const [id, label, on] of [['forward', 'Forward', now.speed > 1], ['rewind', 'Rewind', now.speed < 0]]) {
    Object.assign(byId(id), { ariaPressed: on, textContent: on ? `${label} ${Math.abs(now.speed)}×` : label });
  }
  for (const level of levels) byId(`level-${level}`).ariaPressed = level === now.level;
}

async function explain(reply) {
  const problem = await reply.json().catch(() => ({ error: reply.statusText }));
  const fit = problem.would_fit;
  if (reply.status !== 503) return notice(`This cannot be played: ${problem.error}.`);
  const reason = 'There is no room to promise smooth play, so the server says no rather than stall.';
  notice(reason, fit ? { label: `Play ${fit} instead`, run: () => setLevel(fit) } : { label: 'Try again', run: () => open(true) });
  byId('notice-detail').textContent = problem.error;
}

// open asks for the reservation first: a video element would hide why it failed.
async function open(playing) {
  const turn = ++now.turn;
  now.loaded = false;
  video.removeAttribute('src');
  video.load();
  byId('playlist').href = `playlist/${now.title.url}@${now.level},rt`;
  notice('');
  draw();
  const source = `media/${viewName()}?player=${player}`;
  const reply = await fetch(source, { headers: { Range: 'bytes=0-0' }, cache: 'no-store' }).catch(() => null);
  if (turn !== now.turn) return;
  if (!reply) return notice('The server does not answer.', { label: 'Try again', run: () => open(true) });
  if (!reply.ok) return explain(reply);
  // Browsers take transport streams only as HLS, which has no trick play.
  const streamed = reply.headers.get('Content-Type') === 'video/mp2t' && now.speed === 1 && video.canPlayType('application/vnd.apple.mpegurl');
  video.src = streamed ? `hls/${now.title.url}@rt/${now.level}.m3u8` : source;
  video.onloadedmetadata = () => {
    if (video.videoWidth === 0) return undecodable();
    video.currentTime = timeInView(now.place);
    now.loaded = true;
    if (playing) video.play().catch(draw);
  };
}

function undecodable() {
  video.removeAttribute('src');
  video.load();
  if (now.speed !== 1) return notice('This browser cannot play this title at another speed.', { label: 'Play normally', run: () => setSpeed(1) });
  return notice(`This browser cannot decode ${now.title.codec} in ${now.title.container}. VLC or mpv can.`, {
    label: 'Get the playlist',
    run: () => byId('playlist').click(),
  });
}

function setLevel(level) {
  if (!now.title) return;
  const playing = !video.paused || !now.loaded;
  Object.assign(now, { level, speed: 1 });
  open(playing);
}

function setSpeed(speed) {
  now.speed = speed;
  open(true);
}

// wind goes faster with each call in the same direction, which is 1 or -1.
function wind(direction) {
  if (now.title) setSpeed(direction * speeds[(speeds.indexOf(direction * now.speed) + 1) % speeds.length]);
}

function toggle() {
  if (!now.title) return;
  if (now.speed !== 1 || !now.loaded) setSpeed(1);
  else if (video.paused) video.play().catch(draw);
  else video.pause();
}

export function play(title) {
  Object.assign(now, { title, speed: 1, place: 0 });
  byId('playing').textContent = title.path;
  byId('duration').textContent = clock(length());
  byId('seek').max = length();
  byId('controls').disabled = byId('playlist').hidden = false;
  levels.forEach((level, i) => {
    byId(`level-${level}`).querySelector('small').textContent = length() > 0 ? rate(title.level_bytes[i] / length()) : '';
  });
  byId('player').scrollIntoView({ block: 'nearest' });
  open(true);
}

export function startPlayer() {
  video.ontimeupdate = () => {
    if (now.loaded && !video.seeking) now.place = placeInTitle(video.currentTime);
    draw();
  };
  video.onplay = video.onpause = video.onvolumechange = draw;
  video.onclick = byId('toggle').onclick = toggle;
  video.onerror = () => {
    if (now.loaded) notice('Play has stopped.', { label: 'Go on', run: () => open(true) });
    else undecodable();
  };
  video.onended = () => {
    if (now.speed === 1) return;
    Object.assign(now, { place: now.speed > 0 ? length() : 0, speed: 1 });
    open(now.place === 0);
  };
  byId('seek').oninput = (event) => {
    now.place = Number(event.target.value);
    if (now.loaded) video.currentTime = timeInView(now.place);
    draw();
  };
  byId('forward').onclick = () => wind(1);
  byId('rewind').onclick = () => wind(-1);
  byId('mute').onclick = () => { video.muted = !video.muted; };
  byId('fullscreen').onclick = () => video.requestFullscreen?.();
  for (const level of levels) byId(`level-${level}`).onclick = () => setLevel(level);
}
