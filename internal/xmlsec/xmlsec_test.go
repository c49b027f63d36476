package xmlsec

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func root(markup string) *xmltree.Element { return must(xmltree.Parse([]byte(markup))).Root }

func unhex(s string) []byte { return must(hex.DecodeString(s)) }

var testKey = Key{Name: "L+1/8A==", Secret: bytes.Repeat([]byte{7}, 16)}

func TestVectors(t *testing.T) {
	type derived struct {
		Name            string `json:"key_name"`
		Confidentiality string `json:"confidentiality_key"`
		Integrity       string `json:"integrity_key"`
	}
	var v struct {
		CSK, TrK   derived
		Element    struct{ Plaintext, Document string }  `json:"encrypted_element"`
		URI        struct{ Plaintext, URI string }       `json:"encrypted_uri"`
		Signatures struct{ Document string }             `json:"signatures_body"`
		Wrap       []struct{ Plaintext, Wrapped string } `json:"key_wrap"`
	}
	if err := json.Unmarshal(testenv.ReadShared(t, "reference/vectors/xml-protection.json"), &v); err != nil || len(v.Wrap) != 3 {
		t.Fatal(err, v.Wrap)
	}
	c := must(NewCipher(Key{v.CSK.Name, unhex(v.CSK.Confidentiality)}))
	if got, err := c.Decrypt(root(v.Element.Document).Children[0].Children[0].Children[0]); string(got) != v.Element.Plaintext {
		t.Errorf("the element is %q, %v", got, err)
	}
	u, _ := ParseEncryptedURI(v.URI.URI)
	if got, err := c.DecryptURI(u); got != v.URI.Plaintext {
		t.Errorf("the URI is %q, %v", got, err)
	}
	integrity, want := Key{v.CSK.Name, unhex(v.CSK.Integrity)}, root(v.Signatures.Document).Children[0]
	if got := Sign(integrity, "cid:info@example.org", []byte(v.Element.Document)); got != string(want.Bytes()) {
		t.Errorf("the signature is\n%s, not\n%s", got, want.Bytes())
	}
	if err := must(Verify(want, integrity))[0].Covers([]byte(v.Element.Document)); err != nil {
		t.Error(err)
	}
	kek := must(NewKEK(Key{v.TrK.Name, unhex(v.TrK.Confidentiality)}))
	for _, w := range v.Wrap {
		if got := kek.Wrap(unhex(w.Plaintext), ""); !strings.Contains(got, ">"+encode(unhex(w.Wrapped))+"<") {
			t.Errorf("%s is wrapped as %s", w.Plaintext, got)
		}
	}
}

func TestKeyWrapOfRFC3394(t *testing.T) { // §4.6
	kek := must(NewKEK(Key{Secret: unhex("000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F")}))
	plain := unhex("00112233445566778899AABBCCDDEEFF000102030405060708090A0B0C0D0E0F")
	wrapped := unhex("28C9F404C4B810F4CBCCB35CFB87F8263F5786E2D80ED326CBC7F0E71A99F43BFB988B9B7A02DD21")
	if got := kek.wrap(plain); !bytes.Equal(got, wrapped) {
		t.Errorf("wrapped: %X", got)
	}
	if got, ok := kek.unwrap(wrapped); !ok || !bytes.Equal(got, plain) {
		t.Errorf("unwrapped: %X", got)
	}
	for i := range wrapped {
		damaged := bytes.Clone(wrapped)
		damaged[i] ^= 1
		if _, ok := kek.unwrap(damaged); ok {
			t.Errorf("a change of octet %d goes unnoticed", i)
		}
		if _, ok := kek.unwrap(wrapped[:i]); ok {
			t.Errorf("%d octets are enough", i)
		}
	}
}

func TestRoundTrips(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		key := Key{Name: "a&b", Secret: rapid.SliceOfN(rapid.Byte(), 32, 32).Draw(t, "key")}
		secret, kek := rapid.SliceOfN(rapid.Byte(), 8, 300).Draw(t, "secret"), must(NewKEK(key))
		if got, name, err := kek.Unwrap(root(kek.Wrap(secret, "<n>"))); !bytes.Equal(got, secret) || name != "<n>" {
			t.Fatalf("unwrapped %x, %q, %v", got, name, err)
		}
		key.Secret = key.Secret[:rapid.SampledFrom([]int{16, 32}).Draw(t, "size")]
		c, text := must(NewCipher(key)), rapid.String().Draw(t, "text")
		if got, err := c.Decrypt(root(c.Encrypt([]byte(text)))); string(got) != text || err != nil {
			t.Fatalf("decrypted %q, %v", got, err)
		}
		u, _ := ParseEncryptedURI(c.EncryptURI(text))
		if got, err := c.DecryptURI(u); got != text || err != nil {
			t.Fatalf("the URI is %q, %v", got, err)
		}
	})
}

func TestEncryptedURIsAsOthersWriteThem(t *testing.T) {
	c, plain := must(NewCipher(testKey)), strings.Repeat("sip:north@example.org", 10)
	u, _ := ParseEncryptedURI(c.EncryptURI(plain))
	for name, form := range map[string]*strings.Replacer{
		"URL-safe": strings.NewReplacer("+", "-", "/", "_", "=", ""),
		"escaped":  strings.NewReplacer("+", "%2B", "/", "%2f", "=", "%3D"),
	} {
		other, _ := ParseEncryptedURI("SIP:" + form.Replace(u.ciphertext) + ";key-id=" + form.Replace(u.KeyName) + ";x;IV=" + form.Replace(u.iv) + strings.ToUpper(uriHost))
		if got, err := c.DecryptURI(other); got != plain {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
	for name, bad := range map[string]EncryptedURI{
		"another key":       {"AAAAAQ==", u.ciphertext, u.iv, u.alg},
		"another algorithm": {u.KeyName, u.ciphertext, u.iv, "128-aes-cbc"},
		"no IV":             {u.KeyName, u.ciphertext, "", u.alg},
		"cut short":         {u.KeyName, u.ciphertext[:40], u.iv, u.alg},
	} {
		if _, err := c.DecryptURI(bad); !errors.Is(err, ErrDecrypt) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, ok := ParseEncryptedURI("sip:a;iv=b@example.org"); ok {
		t.Error("an ordinary URI is taken for an encrypted one")
	}
}

// drawElement makes markup that exercises the rules of both canonical forms.
func drawElement(t *rapid.T, depth int) string {
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "") }
	name := pick("e", "a:e", "b:e")
	tag := name + pick("", ` b:x='"'`) + pick("", ` xmlns=""`, ` xmlns="urn:1"`, ` xmlns='urn:2'`) + pick("", ` z="&#9;&#10; &lt;>"`) +
		pick("", ` xmlns:b="urn:0"`, ` xmlns:b="urn:3"`) + pick("", ` a:x="1"`) + pick("", ` xmlns:unused="urn:u"`) + pick("", ` xml:lang="de"`) + pick("", "\n y = 'a\r\nb'")
	content := ""
	for range rapid.IntRange(0, 3).Draw(t, "") {
		if content += pick("", "a&amp;>&#13;\r\n", "<![CDATA[<&]]>", "<!-- c -->", "<?p  q ?>", "<?p?>", "é"); depth > 0 {
			content += drawElement(t, depth-1)
		}
	}
	if content == "" {
		return "<" + tag + " />"
	}
	return "<" + tag + ">" + content + "</" + name + " >"
}

func TestCanonicalFormsAgreeWithXmllint(t *testing.T) {
	xmllint := testenv.Program(t, "xmllint")
	testenv.Check(t, func(t *rapid.T) {
		doc := "<?xml version='1.0'?>\n<?p?> <!--c--><r xmlns:b='urn:0' xmlns:a='urn:1'>" + drawElement(t, 2) + "</r>\n<!--d-->"
		c, flag := canonicalizer{comments: true, exclusive: rapid.Bool().Draw(t, "exclusive")}, "--c14n"
		if c.exclusive {
			flag = "--exc-c14n"
		}
		cmd := exec.Command(xmllint, "--nonet", flag, "-")
		cmd.Stdin = strings.NewReader(doc)
		if got, want := must(c.document(root(doc).Document())), must(cmd.Output()); !bytes.Equal(got, want) {
			t.Fatalf("%s of\n%s\nis\n%s\nnot\n%s", flag, doc, got, want)
		}
	})
}

func TestCanonicalFormIsBounded(t *testing.T) {
	doc := `<r xmlns:a="urn:` + strings.Repeat("x", 1000) + `">` + strings.Repeat("<a:e/>", 10_000) + `</r>`
	if _, err := (canonicalizer{exclusive: true}).subtree(root(doc)); err == nil {
		t.Error("61 KB became 10 MB")
	}
}

func TestWhatASignatureDoesNotProve(t *testing.T) {
	const payload = `<p Id="x">pay</p>`
	good := Sign(testKey, "#x", []byte(payload))
	// resigned is a signature that the holder of the key made in another form.
	resigned := func(old, changed string) string {
		s := root(strings.Replace(good, old, changed, 1))
		value := encode(mac(testKey, must(canonicalizer{}.subtree(s.Children[0]))))
		return strings.Replace(string(s.Bytes()), s.Children[1].Text(), value, 1)
	}
	digest := sha256.Sum256([]byte(payload))
	for doc, want := range map[string]string{
		payload + good:                          "",
		`<p  Id='x'>p<!-- -->&#97;y</p>` + good: "",
		payload + resigned("</SignatureMethod>", "<HMACOutputLength>256</HMACOutputLength></SignatureMethod>"):     "",
		payload + resigned("</SignatureMethod>", "<HMACOutputLength>8</HMACOutputLength></SignatureMethod>"):       "cut short",
		payload + resigned("hmac-sha256", "hmac-md5"):                                                              "not HMAC-SHA256",
		payload + resigned("xmlenc#sha256", "xmldsig#sha1"):                                                        "not SHA-256",
		payload + resigned("<DigestMethod", `<Transforms><Transform Algorithm="xslt"/></Transforms><DigestMethod`): "not supported",
		payload + resigned(`"#x"`, `"x"`):                                                                          "not this <p>",
		payload + strings.Replace(good, encode(digest[:]), encode(make([]byte, 32)), 1):                            "value is wrong",
		payload + Sign(Key{testKey.Name, []byte("another")}, "#x", []byte(payload)):                                "value is wrong",
		payload + Sign(Key{"AAAAAQ==", testKey.Secret}, "#x", []byte(payload)):                                     "made with the key",
		`<p Id="x">PAY</p>` + good:                               "was changed",
		`<p Id="y">PAY</p><aside>` + payload + `</aside>` + good: "not this <p>",
		`<p>PAY` + payload + `</p>` + good:                       "not this <p>",
		`<p Id="x">PAY</p>` + payload + good:                     "two elements",
		payload + payload + good:                                 "two elements",
	} {
		r := root("<r>" + doc + "</r>")
		err := VerifyElement(r.Children[len(r.Children)-1], r.Children[0], testKey)
		if want == "" && err != nil || want != "" && (!errors.Is(err, ErrSignature) || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s:\ngot %v, want %q", doc, err, want)
		}
	}
}

func TestKeysDoNotPrint(t *testing.T) {
	if got := fmt.Sprintf("%v %+v %#v %x", testKey, &testKey, testKey, testKey); strings.ContainsAny(got, "7") {
		t.Error(got)
	}
}
