package imagehash

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/gif"
	"image/png"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"golang.org/x/image/bmp"
	"golang.org/x/image/draw"
)

func goldenScene() image.Image { return must(png.Decode(bytes.NewReader(file("imagehash/scene.png")))) }

func withBytesAt(data []byte, at int, with string) []byte {
	data = slices.Clone(data)
	copy(data[at:], with)
	return data
}

func pngChunk(name string, body []byte) []byte {
	return slices.Concat(appendPNGChunk(nil, name, body)...)
}

func asBMP(img image.Image) []byte {
	var b bytes.Buffer
	must(0, bmp.Encode(&b, img))
	return b.Bytes()
}

const afterPNGHeader = len(pngMagic) + 12 + pngHeaderSize

func TestFormats(t *testing.T) {
	t.Parallel()
	img := goldenScene()
	deep, grey := image.NewNRGBA64(img.Bounds()), image.NewGray(img.Bounds())
	draw.Draw(deep, deep.Rect, img, image.Point{}, draw.Src)
	draw.Draw(grey, grey.Rect, img, image.Point{}, draw.Src)
	plainPNG, plainJPEG := asPNG(img), asJPEG(img, 85)
	ref := printOf(t, plainPNG)
	for name, data := range map[string][]byte{
		"BMP":                         asBMP(img),
		"GIF":                         asGIF(&gif.GIF{Image: []*image.Paletted{paletted(img)}}),
		"16-bit PNG":                  asPNG(deep),
		"grey JPEG":                   asJPEG(grey, 85),
		"JPEG without its last bytes": plainJPEG[:len(plainJPEG)-4],
		"JPEG with junk after it":     append(slices.Clone(plainJPEG), "junk"...),
		"PNG without its end":         plainPNG[:len(plainPNG)-12],
		"PNG with a damaged text chunk": slices.Concat(plainPNG[:afterPNGHeader], []byte("\x00\x00\x00\x01tEXtx0000"),
			plainPNG[afterPNGHeader:]),
		"WebP painted in halves":        file("formats/in-halves.webp"),
		"WebP with a blank first frame": file("formats/blank-first.webp"),
	} {
		t.Run(name, func(t *testing.T) {
			if p := printOf(t, data); !Sniff(data[:64]) || !confirmed(ref, p) {
				t.Errorf("got %v, want %v", p.Hashes(), ref.Hash())
			}
		})
	}
	t.Run("lossy WebP with alpha", func(t *testing.T) {
		p := printOf(t, file("formats/alpha-disc.webp"))
		if len(p.views) != 2 || !p.SamePixels(printOf(t, file("imagehash/alpha-disc.png"))) {
			t.Errorf("got %v", p.Hashes())
		}
	})
}

func exifOf(order binary.AppendByteOrder, value uint16) []byte {
	tiff := order.AppendUint32(order.AppendUint16([]byte(map[string]string{"BigEndian": "MM",
		"LittleEndian": "II"}[order.String()]), 42), 8)
	for _, n := range []uint16{2, 0x010f, 2, 0, 0, 0, 0, 0x0112, 3} { // two entries: Make, Orientation
		tiff = order.AppendUint16(tiff, n)
	}
	return append(order.AppendUint16(order.AppendUint32(tiff, 1), value), 0, 0)
}

// upright returns what a viewer shows for an Exif orientation.
func upright(stored image.Image, value uint16) *image.RGBA {
	w, h := stored.Bounds().Dx(), stored.Bounds().Dy()
	out := image.NewRGBA(image.Rect(0, 0, w, h))
	if value > 4 {
		out = image.NewRGBA(image.Rect(0, 0, h, w))
	}
	for y := range h {
		for x := range w {
			r, b := w-1-x, h-1-y
			to := [...]image.Point{1: {x, y}, 2: {r, y}, 3: {r, b}, 4: {x, b}, 5: {y, x}, 6: {b, x}, 7: {b, r}, 8: {y, r}}[value]
			out.Set(to.X, to.Y, stored.At(x, y))
		}
	}
	return out
}

func jpegWithExif(data, tiff []byte) []byte {
	return slices.Concat(data[:2], binary.BigEndian.AppendUint16([]byte{0xff, jpegExif},
		uint16(2+len(exifPrefix)+len(tiff))), []byte(exifPrefix), tiff, data[2:])
}

func TestExifOrientation(t *testing.T) {
	t.Parallel()
	img := scaled(goldenScene(), 40, draw.BiLinear)
	plainJPEG, plainPNG := asJPEG(img, 90), asPNG(img)
	stored := printOf(t, plainJPEG)
	for value := uint16(1); value <= 8; value++ {
		want := printOf(t, asPNG(upright(img, value)))
		for name, data := range map[string][]byte{
			"JPEG": jpegWithExif(plainJPEG, exifOf(binary.LittleEndian, value)),
			"PNG":  slices.Concat(plainPNG[:afterPNGHeader], pngChunk("eXIf", exifOf(binary.BigEndian, value)), plainPNG[afterPNGHeader:]),
			"WebP": append(file("imagehash/scene-lossy.webp"), slices.Concat(riffChunk("EXIF", exifOf(binary.BigEndian, value))...)...),
		} {
			t.Run(fmt.Sprint(name, value), func(t *testing.T) {
				p := printOf(t, data)
				if !confirmed(p, want) || !confirmed(stored, p) {
					t.Errorf("got %v, want %v and then %v", p.Hashes(), want.Hash(), stored.Hash())
				}
				if name == "JPEG" && p.Automod() != stored.Automod() {
					t.Error("LemmyAutomod's hash was turned")
				}
			})
		}
	}
}

func TestRefusals(t *testing.T) {
	small := scene(1, 40, 40)
	plainPNG, plainGIF := asPNG(small), asGIF(&gif.GIF{Image: []*image.Paletted{paletted(small)}})
	progressive := file("imagehash/scene-half-progressive.jpg")
	frameHeader := bytes.Index(progressive, []byte{0xff, jpegProgressive})
	for _, c := range []struct {
		name string
		data []byte
		is   error
		text string
	}{
		{"empty", nil, ErrNotImage, "not a JPEG"},
		{"web page", []byte("<!doctype html>"), ErrNotImage, "not a JPEG"},
		{"text that starts like a BMP", []byte("BMW drivers and their indicators"), ErrNotImage, "not a JPEG"},
		{"sound in RIFF", []byte("RIFF\x00\x00\x00\x00WAVEfmt "), ErrNotImage, "not a JPEG"},
		{"video in AVIF's container", []byte("\x00\x00\x00\x14ftypisom\x00\x00\x00\x00mp42avif"), ErrNotImage, "not a JPEG"},
		{"too many bytes", append(slices.Clone(plainPNG), make([]byte, MaxBytes)...), ErrTooLarge, "over 16 MiB"},
		{"PNG of too many pixels", withBytesAt(plainPNG, 16, "\x00\x00\x27\x10\x00\x00\x27\x10"), ErrTooLarge,
			"10000x10000 is over 50 megapixels"},
		{"PNG whose size overflows", withBytesAt(plainPNG, 16, strings.Repeat("\xff", 8)), ErrTooLarge, "megapixels"},
		{"PNG too long", withBytesAt(plainPNG, 16, "\x00\x01\x00\x00"), ErrTooLarge, "32768 pixels a side"},
		{"16-bit PNG too costly", withBytesAt(plainPNG, 16, "\x00\x00\x1b\x58\x00\x00\x1b\x58\x10"), ErrTooLarge, "takes over 384 MiB"},
		{"progressive JPEG too costly", withBytesAt(progressive, frameHeader+5, "\x1b\x58\x1b\x58"), ErrTooLarge, "takes over 384 MiB"},
		{"GIF with a huge screen", withBytesAt(plainGIF, 6, "\xff\xff\xff\xff"), ErrTooLarge, "65535x65535"},
		{"WebP with a huge canvas", withBytesAt(file("formats/in-halves.webp"), 24, "\xff\xff\xff\xff\xff\xff"), ErrTooLarge, "megapixels"},
		{"BMP of too many pixels", withBytesAt(asBMP(small), 18, "\x10\x27\x00\x00\x10\x27\x00\x00"), ErrTooLarge, "10000x10000"},
		{"PNG of no pixels", withBytesAt(plainPNG, 16, "\x00\x00\x00\x00"), ErrDamaged, "PNG: no pixels"},
		{"PNG of only its signature", []byte(pngMagic), ErrDamaged, "PNG: no header"},
		{"half a PNG", plainPNG[:len(plainPNG)/2], ErrDamaged, "not enough pixel data"},
		{"GIF of only its signature", []byte("GIF89a"), ErrDamaged, "GIF: unexpected EOF"},
		{"WebP of only its signature", []byte("RIFF\x04\x00\x00\x00WEBP"), ErrDamaged, "WebP: no pixels"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p, err := NewDecoder().Print(t.Context(), c.data, true)
			wantError(t, err, c.text)
			if p != nil || !errors.Is(err, c.is) {
				t.Errorf("got %v, %v; want %v", p, err, c.is)
			}
		})
	}
}

func fakeSource(size image.Point, play func(ctx context.Context) error) func() (source, error) {
	return func() (source, error) {
		return source{size: size, bytesPerPixel: 4,
			play: func(ctx context.Context, _ func(image.Image) error) error { return play(ctx) }}, nil
	}
}

func TestPanicIsAnErrorAndFreesItsMemory(t *testing.T) {
	d := NewDecoder()
	_, err := d.print(t.Context(), fakeSource(image.Pt(1, 1), func(context.Context) error { panic("index out of range") }), false)
	wantError(t, err, "the decoder failed: index out of range")
	if !d.memory.TryAcquire(maxMemory) {
		t.Error("memory is still reserved")
	}
}

func TestDecodesWaitTheirTurnAndEndInTime(t *testing.T) {
	for name, c := range map[string]struct {
		side int
		want int64
	}{"small ones by count": {1, maxMemory / NewDecoder().minReservation}, "large ones by memory": {7000, 1}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d, results := NewDecoder(), make(chan error)
				var started atomic.Int64
				for range 2 * maxDecodes {
					go func() {
						_, err := d.print(t.Context(), fakeSource(image.Pt(c.side, c.side), func(ctx context.Context) error {
							started.Add(1)
							<-ctx.Done()
							return ctx.Err()
						}), false)
						results <- err
					}()
				}
				synctest.Wait()
				if started.Load() != c.want {
					t.Errorf("%d decodes at once, want %d", started.Load(), c.want)
				}
				for range 2 * maxDecodes {
					wantError(t, <-results, "not decoded in 15s")
				}
			})
		})
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	data := asPNG(plain(8, 8, color.White))
	if _, err := NewDecoder().Print(ctx, data, false); !errors.Is(err, context.Canceled) || errors.Is(err, ErrDamaged) {
		t.Errorf("Print: %v", err)
	}
	if _, err := decodeWith(png.Decode, data)(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("a decoder under way: %v", err)
	}
}

// FuzzPrint holds the containers' parsers to never panicking, although Print would
// recover, and every frame to the size for which memory was reserved.
func FuzzPrint(f *testing.F) {
	for _, name := range must(filepath.Glob("testdata/*/*.*")) {
		data := file(strings.TrimPrefix(name, "testdata/"))
		if Sniff(data) && len(data) < 7000 && formatOf(data) != formatAVIF {
			f.Add(data)
		}
	}
	small := scene(1, 40, 40)
	f.Add(asAPNG(small, small))
	f.Add(asBMP(paletted(small)))
	f.Add(jpegWithExif(asJPEG(small, 50), exifOf(binary.BigEndian, 6)))
	f.Add(asGIF(&gif.GIF{Image: []*image.Paletted{paletted(small), paletted(small)}}))
	d := NewDecoder()
	f.Fuzz(func(t *testing.T, data []byte) {
		if formatOf(data) == noFormat || formatOf(data) == formatAVIF {
			return
		}
		src, err := d.open(t.Context(), formatOf(data), data)
		if need, refusal := src.estimateMemory(true); err != nil || refusal != nil || need > 6<<20 {
			return
		}
		b := printBuilder{orientation: src.orientation, withQR: true}
		_ = src.play(t.Context(), func(frame image.Image) error { // most inputs are damaged
			if frame.Bounds().Size() != src.size {
				t.Errorf("a frame of %v in a picture of %v", frame.Bounds(), src.size)
			}
			return b.addFrame(t.Context(), frame)
		})
	})
}

func FuzzOrientation(f *testing.F) {
	f.Add(exifOf(binary.LittleEndian, 6))
	f.Add(file("formats/scene-irot3-imir1.avif")[:400])
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, o := range []orientation{exifOrientation(data), avifOrientation(data)} {
			turned := grayImage{3, 2, []uint8{1, 2, 3, 4, 5, 6}}.oriented(o)
			if slices.Contains(turned.pix, 0) {
				t.Errorf("%+v loses pixels", o)
			}
		}
	})
}

func BenchmarkPrint(b *testing.B) {
	hd := scene(1, 1920, 1080)
	for _, c := range []struct {
		name   string
		data   []byte
		withQR bool
	}{
		{"JPEG 640x480", asJPEG(scene(1, 640, 480), 85), false},
		{"JPEG 1920x1080", asJPEG(hd, 85), false},
		{"JPEG 1920x1080 with QR", asJPEG(hd, 85), true},
		{"JPEG 4000x3000", asJPEG(scene(1, 4000, 3000), 85), false},
		{"AVIF 4000x3000 blank", file("formats/blank-4000x3000.avif"), false},
	} {
		b.Run(c.name, func(b *testing.B) {
			d := NewDecoder()
			must(d.Print(b.Context(), c.data, c.withQR))
			b.ReportAllocs()
			for b.Loop() {
				must(d.Print(b.Context(), c.data, c.withQR))
			}
		})
	}
}
