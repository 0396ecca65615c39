import { startLibrary } from './library.js';
import { play, startPlayer } from './player.js';
import { watchServer } from './server.js';

// A key does what the control that names it in aria-keyshortcuts does.
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.type === 'search') return;
  const control = [...document.querySelectorAll('[aria-keyshortcuts]')].find((c) => c.ariaKeyShortcuts === event.key.toUpperCase());
  if (!control) return;
  event.preventDefault();
  if (control.type === 'search') control.focus();
  else control.click();
};

startPlayer();
startLibrary(play);
watchServer();
