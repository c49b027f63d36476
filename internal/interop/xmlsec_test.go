//go:build interop

package interop

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/mikey"
)

const (
	xmlsecKMS       = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	xmlsecInclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	xmlsecExclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	xmlsecEnveloped = `<ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>`
)

func keysFile(t *testing.T, content []byte) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func xmlsec1(t *testing.T, document string, args ...string) string {
	t.Helper()
	return keysRun(t, document, testenv.Program(t, "xmlsec1"), append(args, "-")...)
}

// xmlsecTemplate is a signature for xmlsec1 to fill in, laid out as people do.
func xmlsecTemplate(method, uri, transforms, keyName string) string {
	if transforms != "" {
		transforms = "<ds:Transforms>" + transforms + "</ds:Transforms>"
	}
	return `<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
	  <ds:SignedInfo> <!-- a comment -->
	    <ds:CanonicalizationMethod Algorithm="` + method + `"/>
	    <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
	    <ds:Reference URI="` + uri + `">` + transforms + `
	      <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
	    </ds:Reference>
	  </ds:SignedInfo><ds:SignatureValue/><ds:KeyInfo><ds:KeyName>` + keyName + `</ds:KeyName></ds:KeyInfo></ds:Signature>`
}

func TestXmlsec1AndTheKMS(t *testing.T) {
	t.Parallel()
	s, id := csctest.Start(t), csctest.ID("alice")
	token := s.Token(t, "alice")
	rsk := keysMust(s.KMSClient(t, "alice").KeySet(t.Context(), id, time.Time{})).Receiver.Bytes()
	trk, ink := bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 16)
	s.REST(t, s.Token(t, "admin"), "PUT", "/kms/transport-keys/"+id,
		fmt.Sprintf(`{"transport_key":{"id":"00000001","secret":"%x"},"integrity_key":{"id":"00000002","secret":"%x"}}`, trk, ink)).Want(http.StatusOK)
	kek, _ := mikey.XMLKeys(trk, 1, id)
	_, mac := mikey.XMLKeys(ink, 2, id)
	withKey := func(command, element string) []string {
		return []string{command, "--hmackey:AAAAAg==", keysFile(t, mac), "--id-attr:Id", xmlsecKMS + ":" + element}
	}

	response := string(s.Do(t, token, "POST", kmsxml.Path+"/keyprov", "").Want(http.StatusOK).Body)
	xmlsec1(t, response, withKey("--verify", "KmsResponse")...)
	changed := keysFile(t, []byte(strings.Replace(response, "alice", "alicE", 1)))
	if exec.Command(testenv.Program(t, "xmlsec1"), append(withKey("--verify", "KmsResponse"), changed)...).Run() == nil {
		t.Error("xmlsec1 verifies a changed response")
	}
	// The tool decrypts only an EncryptedData, which has the same content.
	wrapped := strings.ReplaceAll(regexp.MustCompile(`<EncryptedKey.*?</EncryptedKey>`).FindString(response), "EncryptedKey", "EncryptedData")
	if got := xmlsec1(t, wrapped, "--decrypt", "--aeskey:AAAAAQ==", keysFile(t, kek)); got != string(rsk)+"\x00\x00\x00\x00\x00\x00\x07" {
		t.Errorf("xmlsec1 unwraps %x", got)
	}

	exclusive := `<ds:Transform Algorithm="` + xmlsecExclusive + `"><InclusiveNamespaces xmlns="` + xmlsecExclusive + `" PrefixList="unused #default"/></ds:Transform>`
	for _, form := range []struct {
		method, uri, transforms string
		inside                  bool
	}{
		{xmlsecInclusive, "#xmldoc", "", false},
		{xmlsecInclusive + "#WithComments", "#xmldoc", "", false},
		{xmlsecExclusive, "#xmldoc", exclusive, false},
		{xmlsecExclusive, "", xmlsecEnveloped + `<ds:Transform Algorithm="` + xmlsecExclusive + `"/>`, false},
		{xmlsecInclusive, "", xmlsecEnveloped, false},
		{xmlsecInclusive, "#xmldoc", xmlsecEnveloped, true},
	} {
		inside, after := "", xmlsecTemplate(form.method, form.uri, form.transforms, "AAAAAg==")
		if form.inside {
			inside, after = after, ""
		}
		signed := xmlsec1(t, `<?editor x?><k:SignedKmsRequest xmlns:k="`+xmlsecKMS+`" xmlns="urn:d" xmlns:z="urn:a" xmlns:a="urn:z" xmlns:unused="urn:u" xml:lang="en">
		  <k:KmsRequest a:x="1" Version='1.1.0' z:y="2" Id="xmldoc"> <!-- a comment -->
		    <k:UserUri>`+id+`</k:UserUri><k:KmsUri>`+s.KMSURI+`</k:KmsUri><k:Time>`+time.Now().Format(time.RFC3339Nano)+`</k:Time>
		    <k:ClientId><![CDATA[a<b]]></k:ClientId><k:ClientReqUrl>`+s.KMSURL+`/keyprov</k:ClientReqUrl><other xmlns=""/>`+inside+`
		  </k:KmsRequest>`+after+`</k:SignedKmsRequest>`, withKey("--sign", "KmsRequest")...)
		s.Do(t, token, "POST", kmsxml.Path+"/keyprov", signed).Want(http.StatusOK)
		s.Do(t, token, "POST", kmsxml.Path+"/keyprov", strings.Replace(signed, "a<b", "a<c", 1)).Want(http.StatusForbidden)
	}
}

func TestXmlsec1AndProtectedBodies(t *testing.T) {
	t.Parallel()
	const user, name = "sip:mcptt@example.org", "MAAAAQ=="
	secret := keysMust(hex.DecodeString("000102030405060708090a0b0c0d0e0f"))
	key := keysMust(protect.NewSPK(0x30000001, secret, user, user))
	confidentiality, integrity := mikey.XMLKeys(secret, key.ID(), user)
	aes, hmac := keysFile(t, confidentiality), keysFile(t, integrity)
	request := mcbody.Subscribe{Info: mcbody.Info{AccessToken: "a<token>"}}

	ours := keysMust(key.Protect(request.Parts()))
	xmlsec1(t, string(ours[1].Body), "--verify", "--hmackey:"+name, hmac, "--url-map:cid:"+ours[0].ID, keysFile(t, ours[0].Body))
	if got := xmlsec1(t, string(ours[0].Body), "--decrypt", "--aeskey:"+name, aes); !strings.Contains(got, "<mcpttString>a&lt;token&gt;</mcpttString>") {
		t.Errorf("xmlsec1 decrypts %s", got)
	}

	info := []byte(xmlsec1(t, `<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">
		<e:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
		<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>`+name+`</KeyName></KeyInfo>
		<e:CipherData><e:CipherValue/></e:CipherData></e:EncryptedData>`,
		"--encrypt", "--aeskey:"+name, aes, "--xml-data", keysFile(t, request.Parts()[0].Body), "--node-name", mcbody.InfoNamespace+":mcptt-access-token"))
	if bytes.Contains(info, []byte("mcpttString")) {
		t.Fatalf("xmlsec1 left it in clear: %s", info)
	}
	for method, transforms := range map[string]string{xmlsecInclusive: "", xmlsecExclusive: `<ds:Transform Algorithm="` + xmlsecExclusive + `"/>`} {
		signatures := xmlsec1(t, `<s:signatures xmlns:s="urn:3gpp:ns:mcpttSignedDoc:1.0">`+xmlsecTemplate(method, "cid:a@b", transforms, name)+`</s:signatures>`,
			"--sign", "--hmackey:"+name, hmac, "--url-map:cid:a@b", keysFile(t, info))
		opened, err := key.Open([]mcbody.Part{{Type: mcbody.TypeInfo, ID: "a@b", Body: info}, {Type: mcbody.TypeSignatures, Body: []byte(signatures)}})
		if err != nil || keysMust(mcbody.Read(opened)).Info != request.Info {
			t.Errorf("%s: opened %q: %v", method, opened, err)
		}
	}
}
