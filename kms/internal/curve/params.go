// Package curve is the group and the pairing of SAKKE parameter set 1
// (RFC 6509 appendix A): the points of order q on y² = x³ - 3x over F_p.
//
// Scalars and points may be secret. Only the verdict of a check, and whether a
// result is the neutral point, can be learnt from the running time.
package curve

import (
	"math/big"

	"github.com/mcx-csc/csc/kms/internal/field"
)

const (
	pHex = "" +
		"997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2e" +
		"f40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0" +
		"e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa" +
		"9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb"
	pxHex = "" +
		"53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf" +
		"b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890" +
		"9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d" +
		"d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"
	pyHex = "" +
		"0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178" +
		"f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9" +
		"70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2" +
		"13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"
	gHex = "" +
		"66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87" +
		"371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be" +
		"ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa" +
		"d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46"

	// The map to Edwards form needs s and c with s² = -3 and c² = 2s³.
	sHex = "" +
		"2ab8b4c0cebf79166b352bf4351a3f8872a7fe62294530f38ab8b315e3262211" +
		"47f96a70f71b9175d4cc0cf6a006e6dc2dbc29ef4528780ec61a1bcf5ffc8428" +
		"0c3e47334dd5c19649686dadfbdcadbe7350b93e9024fc510eb314d447d86795" +
		"6310dcfa834cea2a394fe4ed1623e0713373b61f1c09cd10bb681b84c1f826ba"
	cHex = "" +
		"8c108284ecad95f76be5c8a8d8b08222084c5204e71657482725cdd6493e0d32" +
		"1e4d1f71e8b2fddf1cac9e277889223f9f22978747207482841ebf6ec1d414d0" +
		"bcb94d96eba2340a5682e44b4dcb21ab01ce27abe021a307c5ce73216dedbc1f" +
		"3d215d7cbeca210b9d2b1f271b165814504ef5d05d4902766e939464d3013e46"
)

var (
	p = number(pHex)
	q = new(big.Int).Rsh(new(big.Int).Add(p, big.NewInt(1)), 2)

	// Fp is the field of the coordinates and of pairing values.
	Fp = field.New(p)
	// Fq is the field of the scalars.
	Fq = field.New(q)

	// P is the generator.
	P = Point{x: element(pxHex), y: element(pyHex)}
	// G is the pairing of P with itself.
	G = element(gHex)

	mapS, mapC = element(sHex), element(cHex)
)

func number(hex string) *big.Int {
	n, _ := new(big.Int).SetString(hex, 16)
	return n
}

func element(hex string) field.Element { return Fp.Reduce(number(hex).Bytes()) }
