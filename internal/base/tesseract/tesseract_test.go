package tesseract

import (
	"context"
	"errors"
	"image"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"unicode/utf8"
)

// install puts a shell script on the PATH in place of Tesseract. The tests of package imagecache run the real one.
func install(t *testing.T, script string) {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, program), []byte("#!/bin/sh\n"+script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
}

func blank() *image.Gray { return image.NewGray(image.Rect(0, 0, 20, 20)) }

func TestCheckSaysWhatToInstall(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	err := Check(t.Context(), []string{"eng", "chi_sim"})
	if !errors.Is(err, ErrNotInstalled) || !strings.HasSuffix(err.Error(), "tesseract-ocr tesseract-ocr-eng tesseract-ocr-chi-sim") {
		t.Errorf("without the program: %v", err)
	}

	install(t, `printf 'List of available languages (2):\neng\nosd\n'`)
	if err := Check(t.Context(), []string{"eng"}); err != nil {
		t.Error(err)
	}
	err = Check(t.Context(), []string{"eng", "jpn"})
	if err == nil || !strings.HasSuffix(err.Error(), "no data for jpn; on Debian or Ubuntu, run: apt install tesseract-ocr-jpn") {
		t.Errorf("without a language: %v", err)
	}
}

func TestTheProgramHasLimitsAndNoSecrets(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the limits are set only on Linux")
	}
	t.Setenv("BACKEND_TOKEN", "hunter2")
	install(t, "cat >/dev/null; cat /proc/self/limits; env")
	seen, err := Read(t.Context(), blank(), []string{"eng"})
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"cpu time 20 20", "Max file size 0 0", "core file size 0 0", "address space 805306368 805306368", "OMP_THREAD_LIMIT=1",
	} {
		if !strings.Contains(seen, want) {
			t.Errorf("%q is missing from: %s", want, seen)
		}
	}
	if strings.Contains(seen, "hunter2") {
		t.Error("the program saw the gate's environment")
	}
}

func TestAFaultyProgram(t *testing.T) {
	install(t, "echo 'out of memory' >&2; exit 3")
	_, err := Read(t.Context(), blank(), []string{"eng"})
	if err == nil || !strings.Contains(err.Error(), "exit status 3: out of memory") {
		t.Errorf("a failure gave %v", err)
	}

	install(t, "yes word | head -c 1000000")
	text, err := Read(t.Context(), blank(), []string{"eng"})
	if err != nil || len(text) > maxOutput || len(text) < maxOutput/2 {
		t.Errorf("a flood gave %d bytes and %v", len(text), err)
	}

	// This one never reads the picture, which is too large for the pipe.
	install(t, "exec sleep 600")
	ctx, cancel := context.WithTimeout(t.Context(), maxTime/100)
	defer cancel()
	_, err = Read(ctx, image.NewGray(image.Rect(0, 0, 2000, 2000)), []string{"eng"})
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a hang gave %v", err)
	}
}

func TestPGMHasOnlyThePicturesOwnPixels(t *testing.T) {
	whole := &image.Gray{Pix: []byte("abcdef"), Stride: 3, Rect: image.Rect(0, 0, 3, 2)}
	part := whole.SubImage(image.Rect(1, 0, 3, 2)).(*image.Gray)
	for picture, want := range map[*image.Gray]string{whole: "P5\n3 2\n255\nabcdef", part: "P5\n2 2\n255\nbcef"} {
		if got, _ := io.ReadAll(asPGM(picture)); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestJoinWords(t *testing.T) {
	for output, want := range map[string]string{
		"verify your\naccount\n\n\f": "verify your account",
		"無料 で\nクー ポン 。 LINE で":       "無料でクーポン。 LINE で",
		"무료 쿠폰":                      "무료 쿠폰",
		" \n\f":                      "",
	} {
		if got := joinWords(output); got != want {
			t.Errorf("%q: got %q, want %q", output, got, want)
		}
	}
}

func FuzzJoinWords(f *testing.F) {
	f.Add("a  b\n無 料\xff")
	untidy := regexp.MustCompile(`^ | $|  |\n`)
	f.Fuzz(func(t *testing.T, output string) {
		if line := joinWords(output); !utf8.ValidString(line) || untidy.MatchString(line) {
			t.Errorf("%q gave %q", output, line)
		}
	})
}
