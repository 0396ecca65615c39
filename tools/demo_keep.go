package tools

import (
	"errors"
	"os"
	"regexp"
)

// demoTitles are made by ffmpeg's own sources, so that nobody's film is needed.
var demoTitles = []struct{ name, source string }{
	{"Colour-bars.mp4", "testsrc2=s=640x360:r=25"},
	{"Game-of-life.mp4", "life=s=160x90:r=25:seed=1:ratio=0.2:mold=12:life_color=#f5b544:death_color=#5fb3f6:mold_color=#0f1218,scale=640:360:flags=neighbor"},
	{"Test-card.ts", "testsrc=s=640x360:r=25"},
}

func (d demo) addLibrary() error {
	d.say("Add some titles for a browser. ffmpeg writes them straight onto the volume.")
	for _, title := range demoTitles {
		err := d.run("ffmpeg -nostdin -v error -f lavfi -i " + title.source + " -f lavfi -i sine=220,volume=0.1 -t 60" +
			" -c:v libx264 -preset ultrafast -bf 3 -g 25 -crf 26 -pix_fmt yuv420p -c:a aac -b:a 32k video/" + title.name)
		if err != nil {
			return err
		}
	}
	return d.show("chmod -R a+rX video")
}

// servePage mounts the volume again, on any free port.
func (d demo) servePage() error {
	d.say("Serve it.")
	if err := d.show("mrvfs unmount video"); err != nil {
		return err
	}
	if err := d.show("mrvfs mount --daemon --memory 256M --http 0 --log mount.log " + demoDisks + " video"); err != nil {
		return err
	}
	log, err := os.ReadFile(d.path("mount.log"))
	if err != nil {
		return err
	}
	address := regexp.MustCompile(`http://\S+`).Find(log)
	if address == nil {
		return errors.New("the mount has not logged its address")
	}
	d.Printf("\nOpen %s/\nThe volume is at %s. To end the demo:\n\n    mrvfs unmount %[2]s && rm -r %s\n", address, d.path("video"), d.dir)
	return nil
}
